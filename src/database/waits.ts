import type { Sql } from 'postgres'
import type { Table } from '../catalog/model.ts'

/** A server process that waits for a lock, or that another waits for. */
export interface Backend {
  pid: number
  application: string | null
  role: string | null
  /** When PostgreSQL looked at it, in ms since 1970 by PostgreSQL's clock. */
  seenAt: number
  /** When its transaction began, by that clock. Null where PostgreSQL does not show another role's activity. */
  beganAt: number | null
  waitedMs: number | null
  blockers: number[]
  /** The row version that it waits for, if it waits for a row. On Citus, `relation` is the shard. */
  tuple: { schema: string; name: string; relation: number; ctid: string } | null
}

const BACKENDS = `
with activity as (
  select *, pg_blocking_pids(pid) as blockers from pg_stat_activity where datname = current_database())
select pid, application_name as application, usename as role, to_json(blockers) as blockers,
  extract(epoch from clock_timestamp())::float8 * 1000 as "seenAt",
  extract(epoch from xact_start)::float8 * 1000 as "beganAt",
  extract(epoch from clock_timestamp() - query_start)::float8 * 1000 as "waitedMs",
  (select json_build_object('schema', n.nspname, 'name', c.relname, 'relation', l.relation::int8,
      'ctid', format('(%s,%s)', l.page, l.tuple))
    from pg_locks l
    join pg_class c on c.oid = coalesce(pg_partition_root(l.relation), l.relation)
    join pg_namespace n on n.oid = c.relnamespace
    where l.pid = activity.pid and l.locktype = 'tuple' limit 1) as tuple
from activity where blockers <> '{}' or pid in (select unnest(blockers) from activity)`

/** Asks the database who waits for whom. */
export interface Waits {
  blockedAndBlocking(): Promise<Backend[]>
  /** The key of the row at a place in a table. Undefined if it has moved, or this login may not read it. */
  keyAt(table: Table, tuple: NonNullable<Backend['tuple']>): Promise<string[] | undefined>
  /** The statement in which a server process is waiting for a lock, if it is. PostgreSQL cuts a long one short. */
  currentWait(pid: number): Promise<{ text: string; started: string } | undefined>
}

export function waitsOn(sql: Sql): Waits {
  return {
    blockedAndBlocking: async () => [...(await sql.unsafe<Backend[]>(BACKENDS))],

    async keyAt(table, tuple) {
      const cells = sql`, `.join(table.key.map(({ name }) => sql`${sql.identifier(name)}::text`))
      const found = await sql
        .begin((tx) => [
          tx`set local lock_timeout = 50`,
          tx`select ${cells} from ${sql.identifier(table.schema, table.name)}
            where tableoid = ${tuple.relation} and ctid = ${tuple.ctid}::text::tid`.values(),
        ])
        .catch(() => undefined)
      return found?.[1]?.[0] as string[] | undefined
    },

    async currentWait(pid) {
      const [wait] = await sql<{ text: string; started: string }[]>`
        select query as text, query_start::text as started
        from pg_stat_activity where pid = ${pid} and wait_event_type = 'Lock'`
      return wait
    },
  }
}
