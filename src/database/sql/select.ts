import { type SQL, sql } from 'drizzle-orm'
import type { Column } from '../../catalog/model.ts'
import { optionalSql, whereSql } from './condition.ts'
import {
  cellAt,
  comparand,
  holds,
  integer,
  list,
  operand,
  operator,
  orderBy,
  outputs,
  ref,
  rowsOf,
  tableRef,
  versionOf,
} from './fragments.ts'
import type { ChangeSpec, CountSpec, LockClause, PerParent, RowSpec, SelectSpec } from './spec.ts'
import { param } from './statement.ts'

/** `for update` would also block inserts of child rows, so it is kept for deletes. An update that does change a key takes it by itself. */
const STRENGTHS = { shared: 'share', exclusive: 'no key update', delete: 'update' }
const WHEN_HELD = { fail: ' nowait', skip: ' skip locked' }

export const sortKey = (index: number) => sql.raw(`_sort${index + 1}`)
const linkName = (index: number) => sql.raw(`_parent${index + 1}`)
const link = (index: number) => sql`parent.${linkName(index)}`

function lockSql(lock: LockClause | undefined): SQL {
  return sql.raw(
    lock ? `\n  for ${STRENGTHS[lock.strength]}${lock.whenHeld ? WHEN_HELD[lock.whenHeld] : ''}` : '',
  )
}

/** It is in the text because PostgreSQL plans afresh each time that a parameter is a limit. */
function limitSql(limit: number | undefined): SQL {
  return limit === undefined ? sql`` : sql` limit ${integer(limit)}`
}

function joinSql(from: Column, to: Column, value: SQL): SQL {
  // A foreign key between an extension's text type and plain text holds by the equality of text.
  if (from.type.operators?.schema !== to.type.operators?.schema) return sql`${ref(to)}::text = ${value}`
  // Ends of different types, such as int and bigint, each keep their own; text of any type converts.
  return sql`${operand(to)} ${operator(to, 'eq')} ${comparand(value, from.type.kind === 'text' ? to : from)}`
}

function source(spec: Pick<SelectSpec, 'table' | 'where' | 'perParent'>): SQL {
  const { table, where, perParent } = spec
  const joins = (perParent?.to ?? []).map((to, index) =>
    perParent?.overlaps && to === perParent.to.at(-1)
      ? sql`${operand(to)} && ${comparand(link(index), perParent.from[index] ?? to)}`
      : joinSql(perParent?.from[index] ?? to, to, link(index)),
  )
  const only = sql.raw(perParent?.only ? 'only ' : '')
  return sql`\n  from ${only}${tableRef(table)}${whereSql([...joins, optionalSql(where, table)])}`
}

/**
 * A select that has waited for a row returns it as it is now, but at the place in the order that it had before.
 * The subquery still sees it as it was. `offset 0` keeps that test above the lock, which takes rows one by one.
 */
function withoutMoved({ table, order = [], limit, lock }: SelectSpec, sorted: SQL): SQL {
  const same = order.map(({ column }, index) => holds(column, sql`locked.${sortKey(index)}`))
  const inPlace = sql`select true from ${tableRef(table)}${whereSql(same)} limit 1`
  return sql`select * from (${sorted} offset 0${lockSql(lock)}) as locked\n  where (${inPlace})${limitSql(limit)}`
}

/** The names under which a select gives each row the cells of its parent. */
export function linkNames(spec: RowSpec): SQL[] {
  return ('perParent' in spec ? (spec.perParent?.positions ?? []) : []).map((_, index) => linkName(index))
}

const linksOf = (spec: RowSpec) => linkNames(spec).map((name) => sql`parent.${name}`)

function forEachParent(perParent: PerParent | undefined, select: SQL, cap?: number): SQL {
  if (!perParent) return select
  const links = list(
    perParent.positions.map((position, index) => sql`${cellAt(position)} as ${linkName(index)}`),
  )
  const parents = sql`select distinct ${links} from ${rowsOf(perParent.parents)} order by 1`
  return sql`select child.* from (${parents}) as parent,\n  lateral (${select}) as child${limitSql(cap)}`
}

/** A select that has waited for a lock can return its rows out of order, and a join promises no order. */
export function sortsAgain({ order, limit, anyOrder, lock, perParent }: SelectSpec): boolean {
  return Boolean(order?.length && limit !== 1 && !anyOrder && (lock || perParent))
}

/** The lock is in the innermost select, beside its limit, so it covers the rows of the page and no others. */
export function selectSql(spec: SelectSpec): SQL {
  const { table, columns, order = [], limit, offset, perParent, unmoved } = spec
  const require = optionalSql(spec.require, table)
  const sorts = order.map(({ column }, index) => sql`${operand(column)} as ${sortKey(index)}`)
  const parts = [
    outputs(spec.unversioned ? sql`null::text` : versionOf(table), columns),
    ...linksOf(spec),
    ...(unmoved || sortsAgain(spec) ? sorts : []),
    ...(require ? [sql`(${require}) is true as _passes`] : []),
  ]
  const select = sql`select ${list(parts)}${source(spec)}${orderBy(order, ({ column }) => operand(column))}`
  if (unmoved) return forEachParent(perParent, withoutMoved(spec, select), spec.cap)
  select.append(limitSql(limit))
  if (offset) select.append(sql` offset ${param(offset)}::int8`)
  return forEachParent(perParent, select.append(lockSql(spec.lock)), spec.cap)
}

/** A condition for a write, which locks its row in a subquery. */
export function firstFreeSql(
  { table, where }: ChangeSpec,
  { order, strength }: NonNullable<ChangeSpec['firstFree']>,
): SQL {
  const key = list(table.key.map(ref))
  const sorted = orderBy(order, ({ column }) => operand(column))
  return sql`${key} = (select ${key}${source({ table, where })}${sorted} limit 1${lockSql({ strength, whenHeld: 'skip' })})`
}

export function countSql(spec: CountSpec): SQL {
  const rows = spec.beyond
    ? sql` from (select${source(spec)} offset ${param(spec.beyond)}::int8 limit 1) as more`
    : source(spec)
  return forEachParent(spec.perParent, sql`select ${list([sql`count(*)::text`, ...linksOf(spec)])}${rows}`)
}
