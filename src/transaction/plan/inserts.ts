import { upsertObstacle } from '../../catalog/caveats.ts'
import { type Column, type Table, uniqueKeyOf } from '../../catalog/model.ts'
import type { Cell } from '../../catalog/values.ts'
import type { Assignment, Cells, InsertSpec } from '../../database/sql/spec.ts'
import { Exported } from '../../database/sql/statement.ts'
import { badInput } from '../../support/errors.ts'
import { type Planner, requireAllowed } from './planner.ts'
import { type Key, matching } from './selection.ts'
import { checksMoved, planUnwritten, planWrite } from './side-effects.ts'
import { type Input, parameter, type Statement } from './steps.ts'
import { type Change, planLockForWrite, type Write } from './writes.ts'

/** The columns given for a new row. One that is left out takes its default. */
export type NewRow<Value = Cell> = Map<Column, Value>

/** New rows that one statement inserts. */
export interface NewRows {
  into: Column[]
  rows: Input<Cells[]>
  /** There is always exactly one. */
  single: boolean
  /** The columns whose values PostgreSQL works out. */
  computed?: Assignment[]
}

interface Group {
  into: Column[]
  rows: Cells[]
  /** The columns that have the same export in all its rows. */
  exported: [Column, Exported][]
}

/** Splits rows wherever the columns left to their defaults change, so that they go in in the order given. */
export function splitRows(table: Table, rows: NewRow<Cell | Exported>[]): Group[] {
  const given = table.columns.filter((column) => rows.some((row) => row.has(column)))
  const groups: Group[] = []
  for (const row of rows) {
    const { into, exported }: Omit<Group, 'rows'> = { into: [], exported: [] }
    const cells: Cells = []
    for (const column of given) {
      const value = row.get(column)
      if (value instanceof Exported) exported.push([column, value])
      else if (value !== undefined || !column.hasDefault) {
        into.push(column)
        cells.push(value ?? null)
      }
    }
    const last = groups.at(-1)
    if (last && areSame(last.into, into) && areSame(last.exported.flat(), exported.flat()))
      last.rows.push(cells)
    else groups.push({ into, exported, rows: [cells] })
  }
  return groups
}

const areSame = (a: unknown[], b: unknown[]) => a.length === b.length && a.every((item, at) => item === b[at])

/** A trigger can drop a row silently, so an insert counts its rows. */
const countOf = ({ rows }: NewRows) => parameter((values) => String(rows(values).length))

function planRows(
  planner: Planner,
  write: Write,
  { into, rows, single, computed }: NewRows,
  rest: Pick<InsertSpec, 'onConflict' | 'checks'>,
): Statement {
  const { table, columns, plan, origin, reason, looksUp = false } = write
  const given = single
    ? into.map((_, index) => parameter((values) => rows(values)[0]?.[index] ?? null))
    : { inline: parameter((values) => JSON.stringify(rows(values))) }
  return planWrite(planner, 'insert', {
    table,
    columns,
    origin,
    reason,
    timeout: plan.timeout,
    effect: { kind: 'written', plan, looksUp, changed: table.columns },
    spec: () => ({ kind: 'insert', table, columns, into, rows: given, computed, ...rest }),
  })
}

export function planInsert(planner: Planner, write: Write, groups: NewRows[]): Statement[] {
  const { table, origin } = write
  requireAllowed(table, 'insert')
  planner.requireWritable('A write')
  planner.steps.push(
    {
      kind: 'expectRows',
      origin,
      count: (values) => groups.reduce((sum, { rows }) => sum + rows(values).length, 0),
    },
    {
      kind: 'beforeWrite',
      table,
      origin,
      target: undefined,
      sideEffects: table.hasTriggers,
      locks: [],
      follows: undefined,
    },
  )
  return groups.map((group) =>
    planRows(planner, write, group, { checks: { count: table.mayRefuse ? countOf(group) : undefined } }),
  )
}

/** Once the statements are answered, the first has the row. One that exists is not written if nothing is to change. */
export function planUpsert(planner: Planner, change: Change, key: Key, row: NewRows): Statement[] {
  const { table, assignments } = change
  const unique = uniqueKeyOf(table, key.columns)
  const obstacle = unique && upsertObstacle(table, unique)
  if (obstacle) throw badInput(obstacle)
  planLockForWrite(planner, change)
  const changes = assignments.length > 0
  const isCertain = changes && !table.skipsUpdates && !table.inherited
  const write = planRows(planner, change, row, {
    // A trigger may have changed the key. Such a row is updated all the same, as only that tells which it is.
    onConflict: { key: key.columns, assignments, unless: changes ? undefined : matching(key) },
    checks: { count: isCertain ? countOf(row) : undefined, moved: changes && checksMoved(table) },
  })
  if (isCertain) return [write]
  const checks = { count: countOf(row), single: true }
  const unwritten = planUnwritten(planner, write, { target: () => matching(key), assignments, checks })
  unwritten.key = key.value
  return [write, unwritten]
}
