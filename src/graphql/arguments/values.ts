import type { Column, Table } from '../../catalog/model.ts'
import { checkScale, encode } from '../../catalog/values.ts'
import type { Assignment, Sort } from '../../database/sql/spec.ts'
import { Bound } from '../../database/sql/statement.ts'
import { badInput } from '../../support/errors.ts'
import type { NewRow } from '../../transaction/insert.ts'
import type { RowKey } from '../../transaction/row.ts'
import type { Input } from './filter.ts'

function columnOf(table: Table, field: string): Column {
  const column = table.columns.find((each) => each.field === field && !each.hidden)
  if (!column) throw badInput(`${table.label} has no field ${field}.`)
  return column
}

export function parseKey(table: Table, by: unknown): RowKey {
  const [field, value] = Object.entries(by as Input)[0] ?? []
  const columns = table.uniqueKeys.find(
    (key) => key.field === field && key.columns.every((each) => !each.hidden),
  )?.columns
  if (!columns || value === null)
    throw badInput('by must give exactly one key, and its value cannot be null.')
  return {
    columns,
    cells: columns.map((column) =>
      encode(column, columns.length === 1 ? value : (value as Input)[column.field]),
    ),
  }
}

export function parseNewRow(table: Table, input: unknown): NewRow {
  const row: NewRow = new Map()
  for (const [field, value] of Object.entries(input as Input)) {
    const column = columnOf(table, field)
    row.set(column, checkScale(column, encode(column, value)))
  }
  return row
}

export function parseAssignments(table: Table, args: Input): Assignment[] {
  const assignments: Assignment[] = []
  for (const op of ['set', 'increment', 'decrement'] as const) {
    for (const [column, cell] of args[op] ? parseNewRow(table, args[op]) : []) {
      const twin = assignments.find((each) => each.column === column)
      if (twin) throw badInput(`${column.field} is in both ${twin.op} and ${op}. Change it in one of them.`)
      // NaN passes every "at least" guard in PostgreSQL, and would wipe the value out.
      if (op !== 'set' && (cell === null || /NaN|Infinity/.test(cell))) {
        throw badInput(`${op}.${column.field} must be a finite number, and is ${cell}.`)
      }
      assignments.push({ column, op, value: new Bound(cell) })
    }
  }
  return assignments
}

export function parseOrder(table: Table, orderBy: unknown): Sort[] {
  const sorts = ((orderBy ?? []) as Input[]).flatMap((item) => {
    const given = Object.entries(item).filter(([, direction]) => direction !== null)
    if (given.length > 1)
      throw badInput(
        'Each item of orderBy names one column, as the members of an object have no order. Use a list.',
      )
    return given.map(([field, direction]) => ({
      column: columnOf(table, field),
      descending: direction === 'DESC',
    }))
  })
  // Only a column's first mention can decide anything.
  const seen = new Set<Column>()
  return sorts.filter(({ column }) => !seen.has(column) && seen.add(column))
}

export function parseCount(value: unknown, name: string): number | undefined {
  if (typeof value !== 'number') return undefined
  if (value < 0) throw badInput(`${name} cannot be negative.`)
  return value
}
