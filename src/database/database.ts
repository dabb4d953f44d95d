import { setTimeout as sleep } from 'node:timers/promises'
import type { Sql } from 'postgres'
import type { PoolSettings } from '../support/settings.ts'
import { Connector } from './connection/connector.ts'
import { openPool } from './connection/pool.ts'
import { StatementCache } from './sql/statement.ts'

/** The settings that a new session has, so that a transaction sends only those that it needs otherwise. */
export interface SessionDefaults {
  isolation: string
  lockTimeout: number
  statementTimeout: number
  /** What has to be set for values to arrive whole and in the forms that the gateway reads. */
  corrections: [name: string, value: string][]
}

/** A pool of connections to one database. */
export interface Database {
  sql: Sql
  defaults: SessionDefaults
  statements: StatementCache
  /** One connection outside the pool, opened on demand, for questions that must not queue behind transactions. */
  monitor: Sql
  /** The parameters of the URL that have no effect. */
  notices: string[]
  /** Whether the database answers promptly. */
  answers(): Promise<boolean>
  close(): Promise<void>
}

const PROMPT_MS = 2000

/** Without a timeout, one question on a connection that has gone silent would hold up all that follow. */
const MONITOR_SECONDS = { idle_timeout: 30, query_timeout: PROMPT_MS / 1000, cancel_timeout: 2 }

const DEFAULTS = `
select json_object_agg(name, setting) as settings from pg_settings where name in (
  'default_transaction_isolation', 'lock_timeout', 'statement_timeout', 'DateStyle', 'extra_float_digits',
  'bytea_output', 'server_version_num')`

async function readDefaults(sql: Sql): Promise<SessionDefaults> {
  const [row] = await sql.unsafe<{ settings: Record<string, string> }[]>(DEFAULTS)
  const settings = row?.settings ?? {}
  if (Number(settings.server_version_num) < 130000) throw new Error('Lockgate needs PostgreSQL 13 or later')
  const corrections: SessionDefaults['corrections'] = []
  if (!settings.DateStyle?.startsWith('ISO')) corrections.push(['DateStyle', 'ISO'])
  if (Number(settings.extra_float_digits) < 1) corrections.push(['extra_float_digits', '3'])
  if (settings.bytea_output !== 'hex') corrections.push(['bytea_output', 'hex'])
  return {
    isolation: String(settings.default_transaction_isolation),
    lockTimeout: Number(settings.lock_timeout),
    statementTimeout: Number(settings.statement_timeout),
    corrections,
  }
}

export async function connect(url: string, pool: PoolSettings, environment = process.env): Promise<Database> {
  const connector = new Connector(url, environment)
  const sql = openPool(connector, pool)
  try {
    const defaults = await readDefaults(sql)
    const monitor = openPool(connector, { size: 1, prepare: false }, MONITOR_SECONDS)
    let ping: Promise<boolean> | undefined
    return {
      sql,
      defaults,
      statements: new StatementCache(),
      monitor,
      notices: connector.notices,
      answers() {
        ping ??= monitor
          .unsafe('select')
          .then(
            () => true,
            () => false,
          )
          .finally(() => {
            ping = undefined
          })
        return Promise.race([ping, sleep(PROMPT_MS, false, { ref: false })])
      },
      async close() {
        await Promise.all([sql.end({ timeout: 5 }), monitor.end({ timeout: 0 })])
      },
    }
  } catch (error) {
    await sql.end({ timeout: 0 })
    throw connector.unusable(error)
  }
}
