import type { Table } from '../catalog/model.ts'
import type { Condition } from '../database/sql/spec.ts'
import { groupBy } from '../support/group-by.ts'
import type { Remembered } from './memory.ts'
import { inlined, type Row } from './row.ts'
import { type Selection, selectSpec } from './selection.ts'
import type { Origin } from './step.ts'
import type { Transaction } from './transaction.ts'

export interface Acquisition {
  table: Table
  levelOf(row: Remembered | undefined): number
  timeout: number
  origin: Origin | undefined
}

/** Asks a user's manager for the locks that it does not hold yet. False if it held them all. */
export async function acquireRows(tx: Transaction, rows: Row[], wanted: Acquisition): Promise<boolean> {
  let asked = false
  for (const [level, group] of groupBy(rows, (row) => wanted.levelOf(tx.memory.peek(row)))) {
    if (!tx.engine.levels.takesEffect(level)) continue
    const missing = [...new Set(group.map((row) => tx.memory.meet(row)))].filter(
      (row) => row.acquired < level,
    )
    if (missing.length === 0) continue
    await tx.hooks.acquire(wanted, missing, level)
    for (const row of missing) row.acquired = level
    tx.memory.locks.taken += missing.length
    asked = true
  }
  return asked
}

/**
 * A manager that locks elsewhere needs keys, so the rows are found first, without a lock. They are looked for
 * again until the answer has none that is not held, because a row may stop matching during the wait.
 * The condition returned keeps the real statement to the rows held.
 */
export async function acquireSelection(
  tx: Transaction,
  selection: Selection,
  wanted: Acquisition,
): Promise<Condition> {
  const { table, timeout, origin } = wanted
  for (;;) {
    const probe = tx.queue.add({
      table,
      columns: table.key,
      timeout,
      origin,
      reason: 'finds the keys for the lock manager',
      render: (batch) => selectSpec(table, table.key, selection, batch),
    })
    await tx.send()
    if (!(await acquireRows(tx, probe.rows, wanted))) {
      return {
        op: 'among',
        columns: table.key,
        from: 1,
        rows: { inline: inlined(probe.rows.map((row) => row.cells)) },
      }
    }
    tx.engine.log.readAgain({ table: table.label, manager: tx.engine.manager.name })
  }
}
