import { type SQL, sql } from 'drizzle-orm'
import { optionalSql, whereSql } from './condition.ts'
import {
  cellAt,
  holds,
  integer,
  joinsSql,
  list,
  operand,
  orderBy,
  outputs,
  ref,
  rowsOf,
  tableRef,
  versionOf,
} from './fragments.ts'
import type { ChangeSpec, Condition, CountSpec, LockClause, PerParent, RowSpec, SelectSpec } from './spec.ts'
import { param } from './statement.ts'

/** `for update` would also block inserts of child rows, so it is kept for deletes. An update that does change a key takes it by itself. */
const STRENGTHS = { shared: 'share', exclusive: 'no key update', delete: 'update' }
const WHEN_HELD = { fail: ' nowait', skip: ' skip locked' }

export const sortKey = (index: number) => sql.raw(`_sort${index + 1}`)
const linkName = (index: number) => sql.raw(`_parent${index + 1}`)
export const link = (index: number) => sql`parent.${linkName(index)}`

function lockSql(lock: LockClause | undefined): SQL {
  return sql.raw(
    lock ? `\n  for ${STRENGTHS[lock.strength]}${lock.whenHeld ? WHEN_HELD[lock.whenHeld] : ''}` : '',
  )
}

/** It is in the text because PostgreSQL plans afresh each time that a parameter is a limit. */
function limitSql(limit: number | undefined): SQL {
  return limit === undefined ? sql`` : sql` limit ${integer(limit)}`
}

function source({
  table,
  where,
  perParent,
  call,
}: Pick<SelectSpec, 'table' | 'where' | 'perParent' | 'call'>): SQL {
  const joins = perParent ? joinsSql(perParent, (_, index) => link(index)) : []
  const filter = optionalSql(where, table)
  if (table.virtual && !call) return sql``
  const from = call ?? sql`${sql.raw(perParent?.only ? 'only ' : '')}${tableRef(table)}`
  return sql`\n  from ${from}${whereSql([...joins, filter])}`
}

/** PostgreSQL would lock the rows that an offset skips too, so the page is picked without a lock. */
function inPage({ table, where, perParent, order = [], limit }: SelectSpec, offset: SQL): Condition {
  const key = list(table.key.map(ref))
  const sorted = orderBy(order, ({ column }) => operand(column))
  const page = sql`select ${key}${source({ table, where, perParent })}${sorted}${limitSql(limit)}${offset}`
  return { op: 'drizzle', sql: sql`(${key}) in (${page})` }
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
  const { table, columns, order = [], limit, perParent, unmoved, where, lock } = spec
  const offset = spec.offset ? sql` offset ${param(spec.offset)}::int8` : sql``
  if (spec.offset && lock) {
    const onPage: Condition = { op: 'and', of: [inPage(spec, offset), ...(where ? [where] : [])] }
    return selectSql({ ...spec, where: onPage, offset: undefined })
  }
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
  return forEachParent(perParent, sql`${select}${limitSql(limit)}${offset}${lockSql(lock)}`, spec.cap)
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
    ? sql` from (select true${source(spec)} offset ${param(spec.beyond)}::int8 limit 1) as more`
    : source(spec)
  const count = sql`count(*)::text`
  const cells = spec.columns.length > 0 ? outputs(count, spec.columns) : count
  return forEachParent(spec.perParent, sql`select ${list([cells, ...linksOf(spec)])}${rows}`)
}
