import type { Column, Table } from '../catalog/model.ts'
import type { Cell } from '../catalog/values.ts'
import type { InsertSpec } from '../database/sql/spec.ts'
import { Bound } from '../database/sql/statement.ts'
import { badInput } from '../support/errors.ts'
import { inlined, type RowKey } from './row.ts'
import type { Step } from './step.ts'
import type { Transaction } from './transaction.ts'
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

function queueInserts(
  tx: Transaction,
  write: Write,
  all: NewRow[],
  onConflict?: InsertSpec['onConflict'],
): Step[] {
  const { table, columns, plan, origin, reason } = write
  return statementsFor(table, all).map(({ into, rows }) =>
    tx.queue.add({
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
        onConflict,
        // A trigger can drop a row silently.
        checks: { count: new Bound(String(rows.length)) },
      }),
      answered(inserted) {
        for (const row of inserted) rememberWrite(tx, row, write)
      },
    }),
  )
}

export async function insert(tx: Transaction, write: Write, rows: NewRow[]): Promise<Step[]> {
  tx.expectRows(rows.length)
  await beforeWrite(tx, write.table.hasTriggers)
  return queueInserts(tx, write, rows)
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

export async function upsert(tx: Transaction, change: Change, key: RowKey, row: NewRow): Promise<Step[]> {
  await locate(tx, change)
  return queueInserts(tx, change, [row], { key: key.columns, assignments: change.assignments })
}
