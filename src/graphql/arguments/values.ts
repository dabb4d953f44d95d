import type { Column, Table } from '../../catalog/model.ts'
import { type Cell, checkScale, encode } from '../../catalog/values.ts'
import type { Assignment } from '../../database/sql/spec.ts'
import { Exported } from '../../database/sql/statement.ts'
import { badInput } from '../../support/errors.ts'
import { type NewRow, type NewRows, splitRows } from '../../transaction/plan/inserts.ts'
import type { Key } from '../../transaction/plan/selection.ts'
import { type Input, parameter } from '../../transaction/plan/steps.ts'
import type { RowKey } from '../../transaction/rows/key.ts'
import type { Arguments } from './binder.ts'
import { bindAssigned, exportedValue } from './expressions.ts'
import type { Scope } from './scope.ts'

type GivenRow = NewRow<Cell | Exported>

export function columnOf(table: Table, field: string): Column {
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
  let exported: RowKey['exported']
  const cells = columns.map((column, index) => {
    const given = columns.length === 1 ? value : (value as Arguments)[column.field]
    if (!(given instanceof Exported)) return encode(column, given)
    exported ??= columns.map(() => undefined)
    exported[index] = given
    return null
  })
  return exported ? { columns, cells, exported } : { columns, cells }
}

export function bindKey({ binder }: Scope, table: Table, by: unknown): Key {
  const value = binder.later(by, (given) => parseKey(table, given))
  return {
    columns: binder.decide(value, (key) => key.columns),
    value,
    exported: binder.sample(value).exported,
  }
}

export function parseNewRow(table: Table, input: unknown): GivenRow {
  const row: GivenRow = new Map()
  for (const [field, value] of Object.entries(input ?? {})) {
    const column = columnOf(table, field)
    row.set(column, value instanceof Exported ? value : checkScale(column, encode(column, value)))
  }
  return row
}

/** The row that an upsert would create, completed from its key. It has to be the row that the key names. */
export function parseUpserted(table: Table, { by, create }: Arguments): GivenRow {
  const [key, row] = [parseKey(table, by), parseNewRow(table, create)]
  for (const [index, column] of key.columns.entries()) {
    const cell = key.exported?.[index] ?? key.cells[index] ?? null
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
  { binder }: Scope,
  table: Table,
  value: unknown,
  single: boolean,
  parse: (value: unknown) => GivenRow[],
): NewRows[] {
  const groups = binder.later(value, (given) => splitRows(table, parse(given)))
  binder.decide(groups, (all) =>
    all
      .map(
        ({ into, exported }) =>
          `(${into.map(({ id }) => id)} ${exported.map(([{ id }, { setting }]) => id + setting)})`,
      )
      .join(),
  )
  return binder.sample(groups).map(({ into, exported }, index) => ({
    into,
    single,
    rows: (values) => groups(values)[index]?.rows ?? [],
    computed:
      exported.length > 0
        ? exported.map(([column, each]) => ({ column, op: 'set', value: exportedValue(each, column) }))
        : undefined,
  }))
}

function bindComputed(scope: Scope, table: Table, compute: unknown) {
  return scope.binder.members(compute).map(([field, literal]) => {
    const column = columnOf(table, field)
    return { column, op: 'set' as const, value: bindAssigned(scope, table, column, literal) }
  })
}

/** New rows with the columns of `compute` too. There is no row yet, so those can read only what it is given. */
export function withComputed(scope: Scope, table: Table, groups: NewRows[], compute: unknown): NewRows[] {
  const computed = bindComputed(scope, table, compute)
  if (computed.length === 0) return groups
  const first = computed.flatMap(({ column, value }) => (value.reads.length === 0 ? column : []))
  return groups.map((group) => {
    const given = [...group.into, ...(group.computed ?? []).map(({ column }) => column)]
    for (const { column, value } of computed) {
      if (given.includes(column))
        throw badInput(`${column.field} is in both input and compute. Give it in one of them.`)
      const missing = value.reads.find((each) => !given.includes(each) && !first.includes(each))
      if (!missing) continue
      throw badInput(
        `compute.${column.field} needs ${missing.hidden ? 'a hidden column' : missing.field}, which the new row has not been given. ` +
          'Put it in input, or compute it from variables alone.',
      )
    }
    return { ...group, computed: [...(group.computed ?? []), ...computed] }
  })
}

function parseAssigned(column: Column, op: Assignment['op'], value: unknown): Cell {
  const cell = checkScale(column, encode(column, value))
  // NaN passes every "at least" guard in PostgreSQL, and would wipe the value out.
  if (op === 'set' || (cell !== null && !/NaN|Infinity/.test(cell))) return cell
  throw badInput(`${op}.${column.field} must be a finite number, and is ${cell}.`)
}

export function bindAssignments(scope: Scope, table: Table, args: Arguments): Assignment[] {
  const { binder } = scope
  const assignments: Assignment[] = []
  const given = new Map<Column, string>()
  const add = (argument: string, assignment: Assignment) => {
    const { column } = assignment
    const twin = given.get(column)
    if (twin) throw badInput(`${column.field} is in both ${twin} and ${argument}. Change it in one of them.`)
    given.set(column, argument)
    assignments.push(assignment)
  }
  for (const op of ['set', 'increment', 'decrement'] as const) {
    for (const [field, member] of binder.members(args[op])) {
      const column = columnOf(table, field)
      const value =
        member instanceof Exported
          ? exportedValue(member, column)
          : parameter(binder.later(member, (sent) => parseAssigned(column, op, sent)))
      add(op, { column, op, value })
    }
  }
  for (const assignment of bindComputed(scope, table, args.compute)) add('compute', assignment)
  return assignments
}

export function parseCount(value: unknown, name: string): number | undefined {
  if (typeof value !== 'number') return undefined
  if (value < 0) throw badInput(`${name} cannot be negative.`)
  return value
}

/** For an argument that may be left out. */
export function bindOptional<T>(
  { binder }: Scope,
  value: unknown,
  parse: (value: unknown) => T | undefined,
): Input<T> | undefined {
  return value === undefined || value === null ? undefined : (binder.later(value, parse) as Input<T>)
}
