import type { ISql } from 'postgres'
import type { Table } from './model.ts'

/** What a table's definition keeps until the end of a transaction. Requests that shared one would see each other's. */

const STATE = String.raw`
with recursive
  code as materialized (
    select p.oid, proname, pg_get_functiondef(p.oid) as source from pg_proc p join pg_language l on l.oid = prolang
    where prokind in ('f', 'p') and lanname not in ('c', 'internal') and p.oid >= 16384),
  stateful as (
    select oid, proname from code where source ~* 'set_config|set\s+local|advisory|notify|txid_current|xact_id'
    union select code.oid, code.proname from code join stateful on strpos(lower(source), lower(stateful.proname)) > 0),
  calls as (select classid, objid from pg_depend where refclassid = 'pg_proc'::regclass and refobjid in (select oid from stateful)),
  found(oid, defers) as (
    select unnest(array[conrelid, confrelid]), true from pg_constraint where condeferred
    union select polrelid, false from pg_policy where ('pg_policy'::regclass::oid, oid) in (table calls)
    union select adrelid, false from pg_attrdef where ('pg_attrdef'::regclass::oid, oid) in (table calls)
    union select conrelid, false from pg_constraint where ('pg_constraint'::regclass::oid, oid) in (table calls)
    union select tgrelid, false from pg_trigger where tgfoid in (select oid from stateful)
    union select ev_class, false from pg_rewrite where ('pg_rewrite'::regclass::oid, oid) in (table calls)
    union select inhparent, defers from pg_inherits join found on found.oid = inhrelid)
select oid::int8::text, defers from found`

export async function markTransactionState(sql: ISql, byOid: Map<unknown, Table>): Promise<void> {
  const tables = new Map([...byOid].map(([oid, table]) => [String(oid), table]))
  for (const { oid, defers } of await sql.unsafe<{ oid: string; defers: boolean }[]>(STATE)) {
    const table = tables.get(oid)
    if (table) table[defers ? 'defersConstraints' : 'callsStatefulCode'] = true
  }
}
