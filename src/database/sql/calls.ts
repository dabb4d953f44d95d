import { type SQL, sql } from 'drizzle-orm'
import type { Argument, Column, SqlFunction } from '../../catalog/model.ts'
import { builtInType, virtualColumn } from '../../catalog/virtual.ts'
import { type Term, unrounded } from './expression.ts'
import { cast, list, qualified, ROW } from './fragments.ts'
import { link } from './select.ts'
import type { Condition } from './spec.ts'

/** Calls of the functions that the config lists. */

/** A row as text, with which a later statement can call a function on it even if its table no longer has it. */
export const WHOLE_ROW: Column = {
  ...virtualColumn('~row', '_row', builtInType('text', 'text'), sql`row(${ROW}.*)`),
  hidden: true,
}

/** On a worker of Citus, a row has the type of its shard. */
const rowOf = ({ owner }: SqlFunction) =>
  owner?.distribution ? sql`row(${ROW}.*)::${qualified(owner)}` : sql`${ROW}.*`

/** Each argument gets its declared type, so that PostgreSQL cannot pick another function of the same name. */
export function callSql(called: SqlFunction, args: Map<Argument, Term>, row = rowOf(called)): SQL {
  const parts = [...args].map(([argument, term], index) => {
    const { name, variadic, type } = argument
    const byName = called.args[index] === argument ? sql`` : sql`${sql.identifier(name)} => `
    // A cast to a domain would cut a long text short, where passing it fails.
    const domain = sql.raw(
      type.viaDomain && type.kind !== 'text' && type.kind !== 'other' ? `::${type.declared}` : '',
    )
    return sql`${sql.raw(variadic ? 'variadic ' : '')}${byName}${cast(unrounded(term, argument), argument)}${domain}`
  })
  return sql`${qualified(called)}(${list(called.owner ? [row, ...parts] : parts)})`
}

/** A function as the source of a select's rows. One that takes a row gets it as the `WHOLE_ROW` of its parent. */
export function sourceOf(
  called: SqlFunction,
  args: Map<Argument, Term>,
): { call: SQL; where: Condition | undefined } {
  const { owner, value, isVoid, returnsSet } = called
  const call = callSql(called, args, owner && sql`${link(0)}::${qualified(owner)}`)
  const from = isVoid
    ? sql`(select true as value from ${call}) as ${ROW}`
    : sql`${call} as ${ROW}${sql.raw(value ? '(value)' : '')}`
  // A function that returns null in place of a row gives a row of nulls.
  return {
    call: from,
    where: value || returnsSet ? undefined : { op: 'drizzle', sql: sql`not (${ROW}.* is null)` },
  }
}
