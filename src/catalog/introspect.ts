import type { ISql } from 'postgres'

export interface TypeFacts {
  oid: number
  schema: string
  name: string
  description: string | null
  /** The type that a domain is built on, with the modifier and dimensions that the domain gives it. */
  domainOf: number | null
  modifier: number
  dimensions: number
  notNull: boolean
  hasDefault: boolean
  elementOf: number | null
  isString: boolean
  ordered: boolean
  labels: string[] | null
}

export interface ColumnFacts {
  name: string
  description: string | null
  type: number
  modifier: number
  dimensions: number
  notNull: boolean
  hasDefault: boolean
  generated: boolean
}

export interface ForeignKeyFacts {
  columns: string[]
  targetSchema: string
  targetName: string
  targetColumns: string[]
  /** It is `NOT VALID`, or only Drizzle declares it, so a row may refer to one that does not exist. */
  unchecked: boolean
}

export interface TableFacts {
  schema: string
  name: string
  description: string | null
  isTable: boolean
  partitioned: boolean
  rowSecurity: boolean
  hasTriggers: boolean
  cascades: boolean
  anyTrigger: boolean
  /** The conditions of its partial indexes, as SQL. */
  predicates: string | null
  columns: ColumnFacts[]
  /** The primary key first. */
  uniqueKeys: string[][]
  foreignKeys: ForeignKeyFacts[]
}

export interface Facts {
  schemas: string[]
  tables: TableFacts[]
  types: TypeFacts[]
}

const columnNames = (relation: string, numbers: string) => `(
  select json_agg(a.attname order by k.place)
  from unnest(${numbers}) with ordinality k(number, place)
  join pg_attribute a on a.attrelid = ${relation} and a.attnum = k.number)`

// A BEFORE trigger usually just fills in its own row, so it counts only if its code can run a statement.
const TABLES = `
select n.nspname as schema, c.relname as name, obj_description(c.oid, 'pg_class') as description,
  c.relkind in ('r', 'p') as "isTable", c.relkind = 'p' as partitioned, c.relrowsecurity as "rowSecurity",
  c.oid in (
    select coalesce(pg_partition_root(g.tgrelid)::oid, g.tgrelid) from pg_trigger g join pg_proc p on p.oid = g.tgfoid
    where not g.tgisinternal
      and (g.tgtype & 2 = 0 or p.prosrc ~* '\\m(insert|update|delete|merge|perform|execute|call|select)\\M')
  ) as "hasTriggers",
  c.oid in (
    select confrelid from pg_constraint
    where contype = 'f' and (confdeltype in ('c', 'n', 'd') or confupdtype in ('c', 'n', 'd'))
  ) as cascades,
  c.relkind = 'p' or c.oid in (select tgrelid from pg_trigger where not tgisinternal) as "anyTrigger",
  (select string_agg(pg_get_expr(i.indpred, i.indrelid), ' ') from pg_index i where i.indrelid = c.oid) as predicates,
  (select coalesce(json_agg(json_build_object(
      'name', a.attname, 'description', col_description(c.oid, a.attnum), 'type', a.atttypid::int8,
      'modifier', a.atttypmod, 'dimensions', a.attndims, 'notNull', a.attnotnull,
      'hasDefault', a.atthasdef or a.attidentity <> '',
      'generated', a.attgenerated <> '' or a.attidentity = 'a') order by a.attnum), '[]')
    from pg_attribute a where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped) as columns,
  (select coalesce(json_agg(${columnNames('c.oid', '(i.indkey::int2[])[0:i.indnkeyatts - 1]')}
      order by i.indisprimary desc, i.indkey::text), '[]')
    from pg_index i
    where i.indrelid = c.oid and i.indisunique and i.indisvalid and i.indpred is null and i.indexprs is null
  ) as "uniqueKeys",
  (select coalesce(json_agg(json_build_object(
      'columns', ${columnNames('f.conrelid', 'f.conkey')}, 'targetSchema', tn.nspname, 'targetName', t.relname,
      'targetColumns', ${columnNames('f.confrelid', 'f.confkey')}, 'unchecked', not f.convalidated)
      order by f.conkey, f.conname), '[]')
    from pg_constraint f join pg_class t on t.oid = f.confrelid join pg_namespace tn on tn.oid = t.relnamespace
    where f.conrelid = c.oid and f.contype = 'f' and f.conparentid = 0) as "foreignKeys"
from pg_class c join pg_namespace n on n.oid = c.relnamespace
where n.nspname in (select json_array_elements_text($1::text::json))
  and c.relkind in ('r', 'p', 'v', 'm', 'f') and not c.relispartition
  and not exists (
    select from pg_depend d where d.classid = 'pg_class'::regclass and d.objid = c.oid and d.deptype = 'e')`

const TYPES = `
select t.oid, n.nspname as schema, t.typname as name,
  case when t.typtype = 'e' then obj_description(t.oid, 'pg_type') end as description,
  nullif(t.typbasetype, 0) as "domainOf", t.typtypmod as modifier, t.typndims as dimensions,
  t.typnotnull as "notNull", t.typdefault is not null as "hasDefault",
  case when t.typinput = 'array_in'::regproc and t.typdelim = ',' then t.typelem end as "elementOf",
  t.typcategory = 'S' as "isString",
  t.typtype in ('e', 'r', 'm') or t.oid in (
    select unnest(array[o.opcintype, k.castsource])
    from pg_opclass o join pg_am m on m.oid = o.opcmethod
    left join pg_cast k on k.casttarget = o.opcintype and k.castmethod = 'b' and k.castcontext = 'i'
    where m.amname = 'btree' and o.opcdefault) is true as ordered,
  case when t.typtype = 'e' then (
    select coalesce(json_agg(e.enumlabel order by e.enumsortorder), '[]') from pg_enum e where e.enumtypid = t.oid)
  end as labels
from pg_type t join pg_namespace n on n.oid = t.typnamespace`

/** Reads what PostgreSQL's own catalog says of the tables in some schemas. It writes nothing. */
export async function introspect(sql: ISql, schemas: string[]): Promise<Facts> {
  const tables = await sql.unsafe<TableFacts[]>(TABLES, [JSON.stringify(schemas)])
  const types = await sql.unsafe<TypeFacts[]>(TYPES)
  const existing = await sql.unsafe<{ name: string }[]>('select nspname as name from pg_namespace')
  return { schemas: existing.map(({ name }) => name), tables: [...tables], types: [...types] }
}
