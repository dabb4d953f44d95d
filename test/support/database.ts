import { randomBytes } from 'node:crypto'
import postgres from 'postgres'
import { inject } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { migrateDemo } from '../../src/demo/migrate.ts'
import { DISTRIBUTE } from './citus.ts'
import { execute, inDatabase } from './execute.ts'
import { until } from './until.ts'

export { until }

const quiet = { onnotice: () => {} }

/** Whether the suite runs on Citus. Then a test's tables are distributed as soon as they are made. */
export const onCitus = inject('citusNodes') !== undefined

/** Runs a statement on the server, or on each node of Citus. */
export function onServer(statement) {
  return Promise.all((inject('citusNodes') ?? [inject('postgresUrl')]).map((url) => execute(url, statement)))
}

/** Citus takes a policy only as a statement by itself, and needs each role to log in. */
export async function runScript(sql, text: string) {
  if (!onCitus || !text.includes('create policy') || text.includes('$$')) return sql.unsafe(text)
  const withLogins = text.replace(/\b(create role \w+)( nologin)?(?=;)/g, '$1 login')
  for (const part of withLogins.split(/(?<=;)(?=\s*\S)/)) await sql.unsafe(part)
}

/** Citus locks rows only by their distribution column, which in these tests is `id`. */
async function run(connection, text: string) {
  const [, table, where = '', lock] =
    /^select from (\w+)( where (?!id = \d+ for).*)? (for [\w ]+)$/.exec(text) ?? []
  if (!onCitus || !table) return connection.unsafe(text)
  for (const { id } of await connection.unsafe(`select id from ${table}${where} order by id`))
    await connection.unsafe(`select from ${table} where id = ${id} ${lock}`)
}

/** A database of its own: a copy of the demo, or an empty one in which `ddl` has run. */
export async function createDatabase(ddl?: string) {
  const name = `test_${randomBytes(6).toString('hex')}`
  const template = onCitus
    ? 'lockgate_citus_template'
    : ddl === undefined
      ? 'lockgate_demo_template'
      : 'template0'
  await onServer(`create database ${name} template ${template} strategy file_copy`)
  const url = inDatabase(inject('postgresUrl'), name)
  const sql = postgres(url, {
    ...quiet,
    max: 30,
    connection: {
      application_name: 'test',
      ...(onCitus && { 'citus.multi_shard_modify_mode': 'sequential' }),
    },
  })
  if (ddl) await runScript(sql, ddl)
  if (onCitus && ddl === undefined) await migrateDemo(url)
  if (onCitus && !ddl?.includes('create_distributed_table')) {
    await sql.unsafe(DISTRIBUTE)
    await migrate(sql)
  }
  const rivals = new Set<() => Promise<void>>()

  const queues = new Set<{ waiting: number }>()

  /** How many transactions are waiting for a lock, in PostgreSQL or in one of the gateways' `queues`. */
  async function blocked() {
    const [{ count }] = onCitus
      ? await sql`
        select count(distinct waiting_gpid)::int from citus_lock_waits
        where citus_pid_for_gpid(waiting_gpid) in (select pid from pg_stat_activity where datname = ${name})`
      : await sql`
        select count(*)::int from pg_stat_activity where datname = ${name} and cardinality(pg_blocking_pids(pid)) > 0`
    return [...queues].reduce((sum, queue) => sum + queue.waiting, count)
  }

  return {
    name,
    url,
    sql,
    queues,
    blocked,
    untilBlocked: (count = 1) => until(async () => (await blocked()) >= count),

    /** Another connection, in a transaction that has run `statement` and stays open. */
    async rival(statement?: string) {
      const connection = await sql.reserve()
      const end = (how) => async () => {
        if (!rivals.delete(rollback)) return
        await connection.unsafe(how).finally(() => connection.release())
      }
      const rollback = end('rollback')
      rivals.add(rollback)
      await connection.unsafe('begin')
      if (statement) await run(connection, statement)
      return { run: (text) => run(connection, text), commit: end('commit'), rollback }
    },

    /** The strongest row lock that others hold on the rows of `from`, such as "stocks where id = 1". */
    async lockOn(from: string) {
      const probes = { 'key share': 'delete', share: 'exclusive', 'no key update': 'shared' }
      for (const [probe, held] of Object.entries(probes)) {
        const failure = await run(sql, `select from ${from} for ${probe} nowait`).catch((error) => error)
        if (failure?.code === '55P03') return held
        if (failure instanceof Error) throw failure
      }
      return 'free'
    },

    /** The gateways' sessions that are in a transaction or hold any lock. */
    leaks: () => sql`
      select state, query from pg_stat_activity a
      where datname = ${name} and application_name = 'lockgate'
        and (xact_start is not null or exists (select from pg_locks l where l.pid = a.pid))`,

    async endRivals() {
      for (const rollback of rivals) await rollback().catch(() => {})
    },

    async drop() {
      await sql.end({ timeout: 0 })
      await onServer(`drop database ${name} with (force)`)
    },
  }
}
