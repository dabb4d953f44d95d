import { setTimeout as sleep } from 'node:timers/promises'
import type { Sql } from 'postgres'
import type { PoolSettings } from '../support/settings.ts'
import { hasTwoPhaseTable } from './citus/two-phase.ts'
import { waitsOnCitus } from './citus/waits.ts'
import { Connector } from './connection/connector.ts'
import { openPool } from './connection/pool.ts'
import { CommitWarnings } from './driver.ts'
import { StatementCache } from './sql/statement.ts'
import { type Waits, waitsOn } from './waits.ts'

/** A pool of connections to one database. */
export interface Connections {
  sql: Sql
  /** A batch without `begin` runs at read committed. It turns false if the server's default proves to be another. */
  defaultsToReadCommitted: boolean
  commitWarnings: CommitWarnings
  keywords: Set<string>
  /** One connection outside the pool, opened on demand, for questions that must not queue behind transactions. */
  monitor: Sql
  /** The parameters of the URL that have no effect. */
  notices: string[]
  /** Whether the database answers promptly. */
  answers(): Promise<boolean>
  close(): Promise<void>
}

/** The connections, with what depends on one reading of the catalog. */
export interface Database extends Connections {
  statements: StatementCache
  waits: Waits
  /** Present if the database is that of a Citus coordinator. */
  citus: { hasTwoPhaseTable: boolean } | undefined
}

export async function databaseFor(connections: Connections, onCitus: boolean): Promise<Database> {
  const { sql, monitor, keywords } = connections
  return {
    ...connections,
    statements: new StatementCache(keywords, onCitus),
    waits: onCitus ? waitsOnCitus(monitor, waitsOn(monitor)) : waitsOn(monitor),
    citus: onCitus ? { hasTwoPhaseTable: await hasTwoPhaseTable(sql) } : undefined,
  }
}

const PROMPT_MS = 2000

/** Without a timeout, one question on a connection that has gone silent would hold up all that follow. */
const MONITOR_SECONDS = { idle_timeout: 30, query_timeout: PROMPT_MS / 1000, cancel_timeout: 2 }

const SERVER = `
select current_setting('server_version_num')::int as version, current_setting('default_transaction_isolation') as isolation,
  (select json_agg(word) from pg_get_keywords() where catcode <> 'U') as keywords`

async function describeServer(sql: Sql) {
  const [server] = await sql.unsafe<{ version: number; isolation: string; keywords: string[] }[]>(SERVER)
  if (!server || server.version < 130000) throw new Error('Lockgate needs PostgreSQL 13 or later')
  return server
}

export async function connect(
  url: string,
  pool: PoolSettings,
  environment = process.env,
): Promise<Connections> {
  const connector = new Connector(url, environment)
  const sql = openPool(connector, pool)
  try {
    const { isolation, keywords } = await describeServer(sql)
    const monitor = openPool(connector, { size: 1, prepare: false }, MONITOR_SECONDS)
    const commitWarnings = new CommitWarnings()
    let ping: Promise<boolean> | undefined
    return {
      sql,
      defaultsToReadCommitted: isolation === 'read committed',
      commitWarnings,
      keywords: new Set(keywords),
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
        commitWarnings.close()
      },
    }
  } catch (error) {
    await sql.end({ timeout: 0 })
    throw connector.unusable(error)
  }
}
