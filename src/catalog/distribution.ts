import type { ISql } from 'postgres'
import type { Table } from './model.ts'
import type { Notice } from './notices.ts'

/** Where Citus keeps the rows of each table, and what follows from that. */

interface PlacementFacts {
  oid: number
  kind: NonNullable<Table['distribution']>['kind']
  column: string | null
  replicated: boolean
  /** The roles that have a privilege on it, and cannot log in. */
  lockedOut: string[]
}

const PLACEMENTS = `
select p.logicalrelid::oid as oid,
  case when p.partmethod <> 'n' then 'distributed' when p.repmodel = 't' then 'reference'
    when p.colocationid <> 0 then 'single shard' else 'managed local' end as kind,
  case when p.partmethod <> 'n' then column_to_column_name(p.logicalrelid, p.partkey) end as column,
  p.partmethod <> 'n' and exists (
    select from pg_dist_shard s join pg_dist_placement using (shardid)
    where s.logicalrelid = p.logicalrelid group by shardid having count(*) > 1) as replicated,
  (select coalesce(json_agg(distinct r.rolname), '[]')
    from pg_class c, aclexplode(c.relacl) a join pg_roles r on r.oid = a.grantee
    where c.oid = p.logicalrelid and not r.rolcanlogin) as "lockedOut"
from pg_dist_partition p`

const NO_SNAPSHOT =
  'Citus has no snapshot across workers. A read without a lock may see one half of a commit, and isolation above read committed is refused on its tables. Use @lock where rows have to agree.'

export async function hasCitus(sql: ISql): Promise<boolean> {
  return (await sql.unsafe(`select from pg_extension where extname = 'citus'`)).length > 0
}

/** Gives each of Citus's tables its `distribution`, and returns what the operator should know. */
export async function markDistribution(sql: ISql, tables: Map<number, Table>): Promise<Notice[]> {
  const served = (await sql.unsafe<PlacementFacts[]>(PLACEMENTS)).filter(({ oid }) => tables.has(oid))
  if (served.length === 0) return []
  const lockedOut = [...new Set(served.flatMap((each) => each.lockedOut))].map((role): Notice => {
    const text = `Citus connects to its workers as the caller's role, and ${role} cannot log in. If requests run as it, run: alter role ${role} login`
    return { topic: 'logins', text }
  })
  return [NO_SNAPSHOT, ...lockedOut, ...served.flatMap((each) => mark(tables.get(each.oid) as Table, each))]
}

function mark(table: Table, { kind, column: name, replicated }: PlacementFacts): Notice[] {
  const { label, version, key, uniqueKeys } = table
  const column = table.columns.find((each) => each.name === name)
  table.distribution = { kind, column }
  // A write cannot compare a row with what it was, so it could not tell that a trigger had kept the version.
  version.withXmin ||= table.interceptsUpdates
  if (key.length === 0) return []

  const refuse = (text: string): Notice[] => {
    for (const operation of ['lock', 'update', 'delete', 'upsert'] as const)
      table.refusals[operation] ??= text
    return [{ topic: 'refusals', text }]
  }
  if (replicated)
    return refuse(
      `Citus cannot lock rows of ${label}, because its shards have several copies. Distribute it with citus.shard_replication_factor = 1.`,
    )
  if (column && !key.includes(column))
    return refuse(
      `The key of ${label} is unique only within a shard. Add the distribution column ${name} to it.`,
    )
  const caveats = uniqueKeys
    .filter(({ columns }) => column && !columns.includes(column))
    .map(
      ({ columns }) =>
        `The key (${columns.map((each) => each.name).join(', ')}) of ${label} is unique only within a shard, so a create or an upsert may repeat it. Add the distribution column ${name} to it.`,
    )
  if (kind === 'reference' && version.kind === 'xmin' && !table.readOnly)
    caveats.push(
      `Each copy of the reference table ${label} has its own xmin, so a version check may fail for no reason. Add an integer column lock_version.`,
    )
  return caveats.map((text) => ({ topic: 'distribution', text }))
}

/** For `lockgate check`. */
export function describeDistribution({ distribution }: Table): string {
  if (!distribution) return 'local'
  return distribution.column ? `distributed by ${distribution.column.name}` : distribution.kind
}
