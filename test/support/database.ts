import { randomBytes } from 'node:crypto'
import postgres from 'postgres'
import { inject } from 'vitest'
import { until } from './until.ts'

export { until }

const quiet = { onnotice: () => {} }

async function onServer(statement) {
  const sql = postgres(inject('postgresUrl'), { ...quiet, max: 1 })
  await sql.unsafe(statement).finally(() => sql.end())
}

/** A database of its own: a copy of the demo, or an empty one in which `ddl` has run. */
export async function createDatabase(ddl?: string) {
  const name = `test_${randomBytes(6).toString('hex')}`
  await onServer(
    `create database ${name} template ${ddl === undefined ? 'lockgate_demo_template' : 'template0'}`,
  )
  const url = Object.assign(new URL(inject('postgresUrl')), { pathname: `/${name}` }).href
  const sql = postgres(url, { ...quiet, max: 30, connection: { application_name: 'test' } })
  if (ddl) await sql.unsafe(ddl)
  const rivals = new Set<() => Promise<void>>()

  const queues = new Set<{ waiting: number }>()

  /** How many transactions are waiting for a lock, in PostgreSQL or in one of the gateways' `queues`. */
  async function blocked() {
    const [{ count }] = await sql`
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
      if (statement) await connection.unsafe(statement)
      return { run: (text) => connection.unsafe(text), commit: end('commit'), rollback }
    },

    /** The strongest row lock that others hold on the rows of `from`, such as "stocks where id = 1". */
    async lockOn(from: string) {
      const probes = { 'key share': 'delete', share: 'exclusive', 'no key update': 'shared' }
      for (const [probe, held] of Object.entries(probes)) {
        const failure = await sql.unsafe(`select from ${from} for ${probe} nowait`).catch((error) => error)
        if (failure.code === '55P03') return held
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
