import type { Column, Table } from '../../catalog/model.ts'
import { type Cell, checkScale, encode } from '../../catalog/values.ts'
import type { Assignment, Sort } from '../../database/sql/spec.ts'
import { badInput } from '../../support/errors.ts'
import { type NewRow, type NewRows, splitRows } from '../../transaction/plan/inserts.ts'
import type { Key } from '../../transaction/plan/selection.ts'
import { type Input, parameter } from '../../transaction/plan/steps.ts'
import type { RowKey } from '../../transaction/rows/key.ts'
import type { Arguments, Binder } from './binder.ts'

function columnOf(table: Table, field: string): Column {
  const column = table.columns.find((each) => each.field === field && !each.hidden)
  if (!column) throw badInput(`${table.label} has no field ${field}.`)
  return column
}

export function parseKey(table: Table, by: unknown): RowKey {
  const [field = ''] = Object.keys(by as Arguments)
  const value = (by as Arguments)[field]
  const columns = table.uniqueKeys.find(
    (key) => key.field === field && key.columns.every((each) => !each.hidden),
  )?.columns
  if (!columns || value === null)
    throw badInput('by must give exactly one key, and its value cannot be null.')
  return {
    columns,
    cells: columns.map((column) =>
      encode(column, columns.length === 1 ? value : (value as Arguments)[column.field]),
    ),
  }
}

export function bindKey(binder: Binder, table: Table, by: unknown): Key {
  const value = binder.later(by, (given) => parseKey(table, given))
  return { columns: binder.decide(value, (key) => key.columns), value }
}

export function parseNewRow(table: Table, input: unknown): NewRow {
  const row: NewRow = new Map()
  for (const [field, value] of Object.entries(input as Arguments)) {
    const column = columnOf(table, field)
    row.set(column, checkScale(column, encode(column, value)))
  }
  return row
}

/** The row that an upsert would create, completed from its key. It has to be the row that the key names. */
export function parseUpserted(table: Table, { by, create }: Arguments): NewRow {
  const [key, row] = [parseKey(table, by), parseNewRow(table, create)]
  for (const [index, column] of key.columns.entries()) {
    const cell = key.cells[index] ?? null
    if (!column.writable)
      throw badInput(`by.${column.field} cannot be set, so it cannot name a row to create. Use another key.`)
    if (row.has(column) && row.get(column) !== cell)
      throw badInput(`create.${column.field} differs from by.${column.field}. Give both the same value.`)
    row.set(column, cell)
  }
  return row
}

/** How the rows fall into statements is a condition, and how many each statement has is not. */
export function bindNewRows(
  binder: Binder,
  table: Table,
  value: unknown,
  single: boolean,
  parse: (value: unknown) => NewRow[],
): NewRows[] {
  const groups = binder.later(value, (given) => splitRows(table, parse(given)))
  binder.decide(groups, (all) => all.map(({ into }) => `(${into.map(({ id }) => id)})`).join())
  return binder
    .sample(groups)
    .map(({ into }, index) => ({ into, single, rows: (values) => groups(values)[index]?.rows ?? [] }))
}

function parseAssigned(column: Column, op: Assignment['op'], value: unknown): Cell {
  const cell = checkScale(column, encode(column, value))
  // NaN passes every "at least" guard in PostgreSQL, and would wipe the value out.
  if (op === 'set' || (cell !== null && !/NaN|Infinity/.test(cell))) return cell
  throw badInput(`${op}.${column.field} must be a finite number, and is ${cell}.`)
}

export function bindAssignments(binder: Binder, table: Table, args: Arguments): Assignment[] {
  const assignments: Assignment[] = []
  for (const op of ['set', 'increment', 'decrement'] as const) {
    for (const [field, value] of binder.members(args[op])) {
      const column = columnOf(table, field)
      const twin = assignments.find((each) => each.column === column)
      if (twin) throw badInput(`${column.field} is in both ${twin.op} and ${op}. Change it in one of them.`)
      assignments.push({
        column,
        op,
        value: parameter(binder.later(value, (given) => parseAssigned(column, op, given))),
      })
    }
  }
  return assignments
}

function parseOrder(table: Table, orderBy: unknown): Sort[] {
  const sorts = ((orderBy ?? []) as Arguments[]).flatMap((item) => {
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

export function bindOrder(binder: Binder, table: Table, orderBy: unknown): Sort[] {
  const sorts = binder.later(orderBy, (given) => parseOrder(table, given))
  binder.decide(sorts, (all) => all.map(({ column, descending }) => `${column.id} ${descending}`).join())
  return binder.sample(sorts)
}

export function parseCount(value: unknown, name: string): number | undefined {
  if (typeof value !== 'number') return undefined
  if (value < 0) throw badInput(`${name} cannot be negative.`)
  return value
}

/** For an argument that may be left out. */
export function bindOptional<T>(
  binder: Binder,
  value: unknown,
  parse: (value: unknown) => T | undefined,
): Input<T> | undefined {
  return value === undefined || value === null ? undefined : (binder.later(value, parse) as Input<T>)
}
