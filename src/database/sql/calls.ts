import { type SQL, sql } from 'drizzle-orm'
import type { Argument, SqlFunction } from '../../catalog/model.ts'
import { cast, list, qualified, ROW } from './fragments.ts'
import { OWNER } from './select.ts'
import type { Call, Condition } from './spec.ts'

/** Calls of the functions that the config lists. */

/** Each argument gets exactly its declared type, so that PostgreSQL cannot pick another function of the same name. */
export function callSql(called: SqlFunction, args: Map<Argument, SQL>, row = ROW): SQL {
  const parts = [...args].map(([argument, value], index) => {
    const { name, variadic, type } = argument
    const byName = called.args[index] === argument ? sql`` : sql`${sql.identifier(name)} => `
    const domain = sql.raw(type.viaDomain ? `::${type.declared}` : '')
    return sql`${sql.raw(variadic ? 'variadic ' : '')}${byName}${cast(value, argument)}${domain}`
  })
  return sql`${qualified(called)}(${list(called.owner ? [sql`${row}.*`, ...parts] : parts)})`
}

/** A function as the source of a select's rows, and the condition that those have to meet. */
export function sourceOf(
  called: SqlFunction,
  args: Map<Argument, SQL>,
): { call: Call; where: Condition | undefined } {
  const { owner, value, isVoid } = called
  const call = callSql(called, args, sql.raw(OWNER))
  const from = isVoid
    ? sql`(select true as value from ${call}) as ${ROW}`
    : sql`${call} as ${ROW}${sql.raw(value ? '(value)' : '')}`
  // A function that returns no row gives one of nulls.
  const where: Condition | undefined = value ? undefined : { op: 'drizzle', sql: sql`not (${ROW}.* is null)` }
  return { call: { from: owner ? sql`lateral ${from}` : from, owner }, where }
}
