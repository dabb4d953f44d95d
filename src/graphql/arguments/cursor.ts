import type { Table } from '../../catalog/model.ts'
import type { Cells, Condition, Sort } from '../../database/sql/spec.ts'
import { badInput } from '../../support/errors.ts'
import { type Input, parameter } from '../../transaction/plan/steps.ts'

/** A cursor holds a row's values in the list's order, and is valid only for that table and order. */
export function signatureOf(table: Table, order: Sort[]): string {
  const own = order.filter(({ column }) => column.computed || table.columns.includes(column))
  return `${table.stem}:${own.map(({ column, descending }) => (descending ? '-' : '') + column.field).join()}`
}

export function encodeCursor(signature: string, cells: Cells): string {
  return Buffer.from(JSON.stringify([signature, ...cells])).toString('base64url')
}

/** It may lack the last `optional` cells, as one does that was made before another table inherited from its own. */
export function decodeCursor(
  cursor: string,
  signature: string,
  length: number,
  argument: string,
  optional = 0,
): Cells {
  let parsed: unknown
  try {
    parsed = JSON.parse(Buffer.from(cursor, 'base64url').toString())
  } catch {
    parsed = undefined
  }
  const [found, ...cells]: unknown[] = Array.isArray(parsed) ? parsed : []
  const isCell = (cell: unknown) => cell === null || (typeof cell === 'string' && !cell.includes('\0'))
  if (
    found === signature &&
    cells.length <= length &&
    cells.length >= length - optional &&
    cells.every(isCell)
  )
    return cells as Cells
  throw badInput(
    `${argument} is not a cursor of this list in this order. Pass one that it returned, with the same orderBy.`,
  )
}

export const reversed = (order: Sort[]): Sort[] =>
  order.map(({ column, descending }) => ({ column, descending: !descending }))

/** A position in an order. Which of its cells are null is known as the plan is made. */
export interface Position {
  cells: Input<Cells>
  nulls: boolean[]
}

/** The rows that come after a position in an order. Nulls sort as if they were the largest values. */
export function after(order: Sort[], { cells, nulls }: Position, inclusive = false): Condition {
  const terms = order.slice(0, nulls.length).map((sort, index) => ({
    ...sort,
    atNull: nulls[index],
    value: parameter((values) => cells(values)[index] ?? null),
  }))
  const [first] = terms
  const inOneComparison = terms.every(
    ({ column, descending }) => column.notNull && descending === first?.descending && !column.type.operators,
  )
  if (first && inOneComparison) {
    const is = first.descending ? (inclusive ? 'lte' : 'lt') : inclusive ? 'gte' : 'gt'
    return { op: 'row', is, terms: terms.map(({ column, value }) => ({ column, value })) }
  }
  let rest: Condition = { op: inclusive ? 'and' : 'or', of: [] }
  for (const { column, descending, atNull, value } of terms.toReversed()) {
    const isNull: Condition = { op: 'isNull', column }
    const later: Condition[] = []
    if (!atNull) later.push({ op: descending ? 'lt' : 'gt', column, value })
    if (atNull && descending) later.push({ op: 'not', of: isNull })
    if (!atNull && !descending && !column.notNull) later.push(isNull)
    const tied: Condition = atNull ? isNull : { op: 'eq', column, value }
    rest = { op: 'or', of: [...later, { op: 'and', of: [tied, rest] }] }
  }
  if (!first || first.atNull || !(first.descending || first.column.notNull)) return rest
  // The same rows, but an index can start from this bound.
  return {
    op: 'and',
    of: [{ op: first.descending ? 'lte' : 'gte', column: first.column, value: first.value }, rest],
  }
}
