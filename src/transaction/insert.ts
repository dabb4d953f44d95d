import { upsertObstacle } from '../catalog/caveats.ts'
import { type Column, type Table, uniqueKeyOf } from '../catalog/model.ts'
import type { Cell } from '../catalog/values.ts'
import type { InsertSpec } from '../database/sql/spec.ts'
import { Bound } from '../database/sql/statement.ts'
import { badInput } from '../support/errors.ts'
import { requireAllowed } from './failures.ts'
import { inlined, matching, type RowKey } from './row.ts'
import type { Step } from './step.ts'
import type { Transaction } from './transaction.ts'
import { checksMoved, queueUnwritten, queueWrite } from './uncertain-writes.ts'
import { beforeWrite, type Change, locate, rememberWrite, type Write } from './write.ts'

/** The columns given for a new row. One that is left out takes its default. */
export type NewRow = Map<Column, Cell>

/** Splits rows wherever the columns left to their defaults change, so that they go in in the order given. */
function statementsFor(table: Table, rows: NewRow[]): { into: Column[]; rows: NewRow[] }[] {
  const given = table.columns.filter((column) => rows.some((row) => row.has(column)))
  const statements: { into: Column[]; rows: NewRow[] }[] = []
  for (const row of rows) {
    const into = given.filter((column) => row.has(column) || !column.hasDefault)
    const last = statements.at(-1)
    if (last?.into.length === into.length && last.into.every((column, at) => column === into[at]))
      last.rows.push(row)
    else statements.push({ into, rows: [row] })
  }
  return statements
}

function queueInsert(
  tx: Transaction,
  write: Write,
  { into, rows }: { into: Column[]; rows: NewRow[] },
  rest: Pick<InsertSpec, 'onConflict' | 'checks'>,
): Promise<Step> {
  const { table, columns, plan, origin, reason } = write
  return queueWrite(tx, 'insert', {
    table,
    columns,
    origin,
    reason,
    timeout: plan.timeout,
    writes: true,
    render: () => ({
      kind: 'insert',
      table,
      columns,
      into,
      rows: inlined(rows.map((row) => into.map((column) => row.get(column) ?? null))),
      ...rest,
    }),
    answered(inserted) {
      for (const row of inserted) rememberWrite(tx, row, write, table.columns)
    },
  })
}

/** A trigger can drop a row silently, so an insert counts its rows. */
const exactly = (rows: number) => new Bound(String(rows))

export async function insert(tx: Transaction, write: Write, rows: NewRow[]): Promise<Step[]> {
  const { table } = write
  requireAllowed(table, 'insert')
  tx.expectRows(rows.length)
  await beforeWrite(tx, table.hasTriggers)
  tx.shown.beforeInsert(table)
  const steps: Step[] = []
  for (const statement of statementsFor(table, rows))
    steps.push(await queueInsert(tx, write, statement, { checks: { count: exactly(statement.rows.length) } }))
  return steps
}

/** The row to create, completed from the key. It has to be the row that the key names. */
export function rowForUpsert(key: RowKey, create: NewRow): NewRow {
  const row = new Map(create)
  for (const [index, column] of key.columns.entries()) {
    const cell = key.cells[index] ?? null
    if (!column.writable)
      throw badInput(`by.${column.field} cannot be set, so it cannot name a row to create. Use another key.`)
    if (row.has(column) && row.get(column) !== cell) {
      throw badInput(`create.${column.field} differs from by.${column.field}. Give both the same value.`)
    }
    row.set(column, cell)
  }
  return row
}

/** Once the steps are answered, the first has the row. One that exists is not written if nothing is to change. */
export async function upsert(tx: Transaction, change: Change, key: RowKey, row: NewRow): Promise<Step[]> {
  const { table, assignments } = change
  const unique = uniqueKeyOf(table, key.columns)
  const obstacle = unique && upsertObstacle(table, unique)
  if (obstacle) throw badInput(obstacle)
  await locate(tx, change)
  const changes = assignments.length > 0
  const isCertain = changes && !table.skipsUpdates && !table.inherited
  const [statement = { into: [], rows: [] }] = statementsFor(table, [row])
  const written = await queueInsert(tx, change, statement, {
    // A trigger may have changed the key. Such a row is updated all the same, as only that tells which it is.
    onConflict: { key: key.columns, assignments, unless: changes ? undefined : matching([key]) },
    checks: { count: isCertain ? exactly(1) : undefined, moved: changes ? checksMoved(table) : undefined },
  })
  if (isCertain) return [written]
  const checks = { count: exactly(1), single: true }
  return [written, queueUnwritten(tx, change, written, { target: () => matching([key]), checks })]
}
