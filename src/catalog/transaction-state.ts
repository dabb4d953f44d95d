import type { ISql } from 'postgres'
import type { SqlFunction, Table } from './model.ts'

/** What a table's definition keeps until the end of a transaction. Requests that shared one would see each other's. */

const STATEFUL = String.raw`'set_config|set\s+local|advisory|notify|txid_current|xact_id'`

const STATE = `
with recursive
  code as materialized (
    select p.oid, proname, pg_get_functiondef(p.oid) as source from pg_proc p join pg_language l on l.oid = prolang
    where prokind in ('f', 'p') and lanname not in ('c', 'internal') and p.oid >= 16384),
  stateful as (
    select oid, proname from code where source ~* ${STATEFUL}
    union select code.oid, code.proname from code join stateful on strpos(lower(source), lower(stateful.proname)) > 0),
  parts(oid, kind, source) as (
    select polrelid, 'read', concat(pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid)) from pg_policy
    union all select ev_class, 'read', pg_get_ruledef(oid) from pg_rewrite where ev_class >= 16384
    union all select adrelid, 'write', pg_get_expr(adbin, adrelid) from pg_attrdef
    union all select conrelid, 'write', pg_get_constraintdef(oid) from pg_constraint where contype = 'c'
    union all select tgrelid, 'write', tgfoid::regproc::text from pg_trigger where not tgisinternal
    union all select attrelid, 'write', concat(typdefault, pg_get_constraintdef(k.oid))
      from pg_attribute join pg_type t on t.oid = atttypid and typtype = 'd' left join pg_constraint k on contypid = t.oid
    union all select 0, 'function', json_array_elements_text($1::text::json)),
  found(oid, kind) as (
    select unnest(array[conrelid, confrelid]), 'deferred' from pg_constraint where condeferred
    union select oid, kind from parts
      where source ~* ${STATEFUL} or exists (select from stateful where strpos(source, proname) > 0)
    union select inhparent, kind from pg_inherits join found on found.oid = inhrelid)
select oid::int8::text, kind from found`

export async function markTransactionState(
  sql: ISql,
  byOid: Map<unknown, Table>,
  functions: SqlFunction[],
): Promise<void> {
  const tables = new Map([...byOid].map(([oid, table]) => [String(oid), table]))
  const stable = functions.flatMap(({ volatile, name }) => (volatile ? [] : name))
  const found = await sql.unsafe<{ oid: string; kind: string }[]>(STATE, [JSON.stringify(stable)])
  for (const { oid, kind } of found) {
    const table = tables.get(oid)
    if (table) table[kind === 'deferred' ? 'defersConstraints' : 'callsStatefulCode'] = true
  }
  // A policy, a view or a function may read any other table, and an expression on any table may call a function.
  const isRead = found.some(({ kind }) => kind === 'read')
  const isCalled = found.some(({ kind }) => kind === 'function') || (isRead && stable.length > 0)
  for (const table of tables.values())
    if (isCalled || (isRead && (table.rowSecurity || table.key.length === 0))) table.callsStatefulCode = true
}
