import type { Sql } from 'postgres'
import type { Table } from '../../catalog/model.ts'
import type { Backend, Waits } from '../waits.ts'

/** A wait for a row happens on a worker. Citus knows which session of the coordinator it is for. */

const OWN_NODE = 'citus_nodeid_for_gpid(citus_backend_gpid())'

const BACKENDS = `
with waits as materialized (
  select distinct waiting_gpid, citus_pid_for_gpid(blocking_gpid) as blocker from citus_lock_waits),
tuples as materialized (
  select global_pid, page, tuple, substring(relation_name from '_(\\d+)"?$')::int8 as shard, relation_name
  from citus_locks where locktype = 'tuple' and exists (select from waits))
select pid, application_name as application, usename as role,
  to_json(array(select blocker from waits where waiting_gpid = gpid)) as blockers,
  extract(epoch from clock_timestamp())::float8 * 1000 as "seenAt",
  extract(epoch from xact_start)::float8 * 1000 as "beganAt",
  extract(epoch from clock_timestamp() - query_start)::float8 * 1000 as "waitedMs",
  (select json_build_object('schema', n.nspname, 'name', c.relname, 'relation', coalesce(s.shardid, c.oid::int8),
      'ctid', format('(%s,%s)', l.page, l.tuple))
    from tuples l left join pg_dist_shard s on s.shardid = l.shard
    join pg_class c on c.oid = coalesce(pg_partition_root(s.logicalrelid), s.logicalrelid, to_regclass(l.relation_name))
    join pg_namespace n on n.oid = c.relnamespace
    where l.global_pid = gpid limit 1) as tuple
from pg_stat_activity, citus_calculate_gpid(${OWN_NODE}, pid) as gpid
where datname = current_database() and (gpid in (select waiting_gpid from waits) or pid in (select blocker from waits))`

export function waitsOnCitus(sql: Sql, onOneServer: Waits): Waits {
  return {
    blockedAndBlocking: async () => [...(await sql.unsafe<Backend[]>(BACKENDS))],

    /** Each shard has a row at that place, so the one is picked that belongs in the shard. */
    async keyAt(table: Table, tuple) {
      const { schema, name, key, distribution } = table
      if (!distribution) return onOneServer.keyAt(table, tuple)
      if (!distribution.column || table.partitioned) return undefined
      const cells = sql`, `.join(key.map((column) => sql`${sql.identifier(column.name)}::text`))
      const found = await sql`
        with everywhere as materialized (select * from ${sql.identifier(schema, name)} where ctid = ${tuple.ctid}::text::tid)
        select ${cells} from everywhere
        where get_shard_id_for_distribution_column(
          format('%I.%I', ${schema}::text, ${name}::text)::regclass, ${sql.identifier(distribution.column.name)}) = ${tuple.relation}`
        .values()
        .catch(() => undefined)
      return found?.[0] as string[] | undefined
    },

    async currentWait(pid) {
      const [wait] = await sql<{ text: string; started: string }[]>`
        select query as text, query_start::text as started from pg_stat_activity
        where pid = ${pid} and exists (
          select from citus_lock_waits where waiting_gpid = citus_calculate_gpid(${sql.unsafe(OWN_NODE)}, ${pid}))`
      return wait
    },
  }
}
