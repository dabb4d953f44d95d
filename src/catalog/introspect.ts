import type { ISql } from 'postgres'
import { groupBy } from '../support/group-by.ts'
import { SideEffects } from './side-effects.ts'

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
  composite: boolean
  ordered: boolean
  labels: string[] | null
  /** The operators of its default btree class, from `<` to `>`, if they are not PostgreSQL's own. */
  operators: { schema: string; names: string[]; like: boolean } | null
}

export interface ColumnFacts {
  name: string
  description: string | null
  type: number
  modifier: number
  dimensions: number
  /** Its type as `create table` would write it. */
  declared: string
  /** Its collation, if that can call different texts equal. */
  looseCollation: { schema: string; name: string } | null
  notNull: boolean
  /** Its NOT NULL does not hold for older rows, or for the tables that inherit from this one. */
  mayHoldNull: boolean
  hasDefault: boolean
  generated: boolean
}

export interface UniqueKeyFacts {
  columns: string[]
  deferrable: boolean
  withoutOverlaps: boolean
  /** The columns that its index compares by another collation or operator class than their own. */
  comparedOtherwise: string[]
}

/** A role that may read some of a table's columns and not all. */
export interface NarrowRole {
  name: string
  /** System columns are among them. */
  unreadable: string[]
  writeOnly: string[]
}

export interface ForeignKeyFacts {
  name: string
  columns: string[]
  targetSchema: string
  targetName: string
  targetColumns: string[]
  /** It is `NOT VALID` or `NOT ENFORCED`, or only Drizzle declares it, so a row may refer to no row. */
  unchecked: boolean
  /** A table that inherits from its own does not declare the same key, and foreign keys are not inherited. */
  heirsUnchecked: boolean
  /** Its last column is a `PERIOD`, which one or more rows of the target cover together. */
  temporal: boolean
  /** A partition of the table declares it, and not the table itself. */
  onPartition: boolean
  /** The partitioned table, if the target is only a partition of one. */
  targetPartitionOf: { schema: string; name: string } | null
}

export interface TableFacts {
  oid: number
  schema: string
  name: string
  description: string | null
  isTable: boolean
  partitioned: boolean
  rowSecurity: boolean
  unlogged: boolean
  cascades: boolean
  /** The action of one of its foreign keys may update its rows. */
  setByForeignKey: boolean
  narrowRoles: NarrowRole[]
  definition: string
  /** The conditions of its partial indexes, as SQL. */
  predicates: string | null
  columns: ColumnFacts[]
  /** The primary key first. */
  uniqueKeys: UniqueKeyFacts[]
  foreignKeys: ForeignKeyFacts[]
}

export interface Facts {
  schemas: string[]
  /** Those that hold a table or view that could be served. */
  schemasWithTables: string[]
  tables: TableFacts[]
  types: TypeFacts[]
  sideEffects: SideEffects
}

const columnNames = (relation: string, numbers: string) => `(
  select json_agg(a.attname order by k.place)
  from unnest(${numbers}) with ordinality k(number, place)
  join pg_attribute a on a.attrelid = ${relation} and a.attnum = k.number)`

const SERVABLE = `c.relkind in ('r', 'p', 'v', 'm', 'f') and not c.relispartition
  and not exists (
    select from pg_depend d where d.classid = 'pg_class'::regclass and d.objid = c.oid and d.deptype = 'e')`

/** A digest of the columns, unique keys and rules of the table `c`, by which to tell that they have changed. */
export const DEFINITION = `md5(concat(
  (select string_agg(concat_ws(' ', a.attname, t.typname, t.typnamespace, a.atttypmod, a.attgenerated, a.attidentity), ',' order by a.attnum)
    from pg_attribute a join pg_type t on t.oid = a.atttypid where a.attrelid = c.oid and a.attnum > 0),
  (select string_agg(i.indkey::text, ',' order by i.indkey::text) from pg_index i where i.indrelid = c.oid and i.indisunique),
  (select string_agg(r.rulename, ',' order by r.rulename) from pg_rewrite r where r.ev_class = c.oid)))`

const NARROW_ROLES = `(
  select coalesce(json_agg(json_build_object('name', role, 'unreadable', unreadable, 'writeOnly', write_only)), '[]')
  from (
    select distinct case e.grantee when 0 then 'public' else pg_get_userbyid(e.grantee) end as role
    from pg_attribute a, aclexplode(a.attacl) e where a.attrelid = c.oid and e.privilege_type = 'SELECT') roles,
  lateral (
    select coalesce(json_agg(a.attname), '[]') as unreadable,
      coalesce(json_agg(a.attname) filter (where has_column_privilege(role, c.oid, a.attnum, 'update')), '[]') as write_only
    from pg_attribute a
    where a.attrelid = c.oid and not a.attisdropped and not has_column_privilege(role, c.oid, a.attnum, 'select')) lacks)`

// An extension's type, or a domain over one, can also be indexed as the built-in type that it is stored as.
const COMPARED_OTHERWISE = `(
  select coalesce(json_agg(a.attname), '[]')
  from unnest(i.indkey::int2[], i.indclass::oid[], i.indcollation::oid[]) k(number, class, sorting)
  join pg_attribute a on a.attrelid = c.oid and a.attnum = k.number
  join pg_type t on t.oid = a.atttypid join pg_opclass o on o.oid = k.class
  where not o.opcdefault
    or k.sorting <> a.attcollation and a.attcollation in (select oid from pg_collation where not collisdeterministic)
    or exists (select from pg_opclass own where own.opcmethod = o.opcmethod and own.opcdefault
      and own.opcintype in (t.oid, t.typbasetype) and own.oid <> o.oid))`

const TABLES = `
select c.oid, n.nspname as schema, c.relname as name, obj_description(c.oid, 'pg_class') as description,
  c.relkind in ('r', 'p') as "isTable", c.relkind = 'p' as partitioned, c.relrowsecurity as "rowSecurity",
  c.relpersistence = 'u' as unlogged, ${DEFINITION} as definition,
  c.oid in (
    select confrelid from pg_constraint
    where contype = 'f' and (confdeltype in ('c', 'n', 'd') or confupdtype in ('c', 'n', 'd'))
  ) as cascades,
  c.oid in (
    select coalesce(pg_partition_root(conrelid)::oid, conrelid) from pg_constraint
    where contype = 'f' and (confdeltype in ('n', 'd') or confupdtype in ('c', 'n', 'd'))
  ) as "setByForeignKey", ${NARROW_ROLES} as "narrowRoles",
  (select string_agg(pg_get_expr(i.indpred, i.indrelid), ' ') from pg_index i where i.indrelid = c.oid) as predicates,
  (select coalesce(json_agg(json_build_object(
      'name', a.attname, 'description', col_description(c.oid, a.attnum), 'type', a.atttypid::int8,
      'modifier', a.atttypmod, 'dimensions', a.attndims, 'notNull', a.attnotnull,
      'declared', format_type(a.atttypid, a.atttypmod),
      'looseCollation', (select json_build_object('schema', ln.nspname, 'name', l.collname)
        from pg_collation l join pg_namespace ln on ln.oid = l.collnamespace
        where l.oid = a.attcollation and not l.collisdeterministic),
      'mayHoldNull', exists (select from pg_constraint k where k.conrelid = c.oid and k.contype = 'n'
        and k.conkey = array[a.attnum] and (not k.convalidated or (k.connoinherit and c.relhassubclass))),
      'hasDefault', a.atthasdef or a.attidentity <> '',
      'generated', a.attgenerated <> '' or a.attidentity = 'a') order by a.attnum), '[]')
    from pg_attribute a where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped) as columns,
  (select coalesce(json_agg(json_build_object(
      'columns', ${columnNames('c.oid', '(i.indkey::int2[])[0:i.indnkeyatts - 1]')},
      'deferrable', not i.indimmediate, 'withoutOverlaps', i.indisexclusion,
      'comparedOtherwise', ${COMPARED_OTHERWISE})
      order by i.indisprimary desc, i.indkey::text), '[]')
    from pg_index i
    where i.indrelid = c.oid and i.indisunique and i.indisvalid and i.indpred is null and i.indexprs is null
  ) as "uniqueKeys"
from pg_class c join pg_namespace n on n.oid = c.relnamespace
where n.nspname in (select json_array_elements_text($1::text::json))
  and ${SERVABLE}`

// A partition's keys are listed under the table that it is part of, since only that table is served.
// conperiod is read through JSON because servers before PostgreSQL 18 do not have that column.
const FOREIGN_KEYS = `
select n.nspname as schema, c.relname as table, f.conname as name,
  ${columnNames('f.conrelid', 'f.conkey')} as columns, tn.nspname as "targetSchema", t.relname as "targetName",
  ${columnNames('f.confrelid', 'f.confkey')} as "targetColumns", not f.convalidated as unchecked,
  c.oid <> f.conrelid as "onPartition", to_jsonb(f) @> '{"conperiod": true}' as temporal,
  case when t.relispartition then (
    select json_build_object('schema', wn.nspname, 'name', w.relname)
    from pg_class w join pg_namespace wn on wn.oid = w.relnamespace where w.oid = pg_partition_root(t.oid))
  end as "targetPartitionOf",
  case when c.relkind = 'r' and c.relhassubclass then exists (
    with recursive heir(oid) as (
      select inhrelid from pg_inherits where inhparent = c.oid
      union select i.inhrelid from pg_inherits i join heir on i.inhparent = heir.oid)
    select from heir where not exists (
      select from pg_constraint own
      where own.conrelid = heir.oid and own.contype = 'f' and own.convalidated
        and own.confrelid = f.confrelid and own.confkey = f.confkey
        and ${columnNames('own.conrelid', 'own.conkey')}::text = ${columnNames('f.conrelid', 'f.conkey')}::text))
  else false end as "heirsUnchecked"
from pg_constraint f
join pg_class c on c.oid = coalesce(pg_partition_root(f.conrelid)::oid, f.conrelid)
join pg_namespace n on n.oid = c.relnamespace
join pg_class t on t.oid = f.confrelid join pg_namespace tn on tn.oid = t.relnamespace
where f.contype = 'f' and f.conparentid = 0 and n.nspname in (select json_array_elements_text($1::text::json))
order by f.conkey, f.conname`

const SCHEMAS = `
select n.nspname as name,
  n.nspname !~ '^(pg_.*|information_schema|lockgate)$'
    and exists (select from pg_class c where c.relnamespace = n.oid and ${SERVABLE}) as "hasTables"
from pg_namespace n order by n.nspname`

const TYPES = `
select t.oid, n.nspname as schema, t.typname as name,
  case when t.typtype = 'e' then obj_description(t.oid, 'pg_type') end as description,
  nullif(t.typbasetype, 0) as "domainOf", t.typtypmod as modifier, t.typndims as dimensions,
  t.typnotnull as "notNull", t.typdefault is not null as "hasDefault",
  case when t.typinput = 'array_in'::regproc and t.typdelim = ',' then t.typelem end as "elementOf",
  t.typcategory = 'S' as "isString", t.typtype = 'c' as composite,
  t.typtype in ('e', 'r', 'm') or t.oid in (
    select unnest(array[o.opcintype, k.castsource])
    from pg_opclass o join pg_am m on m.oid = o.opcmethod
    left join pg_cast k on k.casttarget = o.opcintype and k.castmethod = 'b' and k.castcontext = 'i'
    where m.amname = 'btree' and o.opcdefault) is true as ordered,
  case when t.typtype = 'e' then (
    select coalesce(json_agg(e.enumlabel order by e.enumsortorder), '[]') from pg_enum e where e.enumtypid = t.oid)
  end as labels,
  case when t.typtype = 'b' and t.typelem = 0 and n.nspname <> 'pg_catalog' then (
    select json_build_object('schema', min(pn.nspname), 'names', json_agg(p.oprname order by a.amopstrategy),
      'like', exists (select from pg_operator where oprname = '~~' and oprleft = t.oid and oprright = t.oid))
    from pg_opclass o join pg_am m on m.oid = o.opcmethod
    join pg_amop a on a.amopfamily = o.opcfamily and a.amoplefttype = t.oid and a.amoprighttype = t.oid
    join pg_operator p on p.oid = a.amopopr join pg_namespace pn on pn.oid = p.oprnamespace
    where m.amname = 'btree' and o.opcdefault and o.opcintype = t.oid having count(*) = 5)
  end as operators
from pg_type t join pg_namespace n on n.oid = t.typnamespace`

/** Reads what PostgreSQL's own catalog says of the tables in some schemas. It writes nothing. */
export async function introspect(sql: ISql, schemas: string[], functions: string[]): Promise<Facts> {
  const tables = await sql.unsafe<Omit<TableFacts, 'foreignKeys'>[]>(TABLES, [JSON.stringify(schemas)])
  const types = await sql.unsafe<TypeFacts[]>(TYPES)
  const keys = await sql.unsafe<(ForeignKeyFacts & { schema: string; table: string })[]>(FOREIGN_KEYS, [
    JSON.stringify(schemas),
  ])
  const keysOf = groupBy(keys, ({ schema, table }) => JSON.stringify([schema, table]))
  const existing = await sql.unsafe<{ name: string; hasTables: boolean }[]>(SCHEMAS)
  return {
    schemas: existing.map(({ name }) => name),
    schemasWithTables: existing.filter(({ hasTables }) => hasTables).map(({ name }) => name),
    tables: tables.map((table) => ({
      ...table,
      foreignKeys: keysOf.get(JSON.stringify([table.schema, table.name])) ?? [],
    })),
    types: [...types],
    sideEffects: await SideEffects.read(sql, functions),
  }
}
