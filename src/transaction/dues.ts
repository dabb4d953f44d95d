import type { Table } from '../catalog/model.ts'
import type { Strength } from '../database/sql/spec.ts'
import { NONE } from '../locking/manager.ts'
import { groupBy } from '../support/group-by.ts'
import { type Claim, claimRows } from './claim.ts'
import { requireAllowed } from './failures.ts'
import type { Remembered } from './memory.ts'
import { among, both, lockClause } from './selection.ts'
import type { StepPlan } from './step.ts'
import type { Transaction } from './transaction.ts'
import { checksMoved, queueWrite } from './uncertain-writes.ts'

/** What rows owe at the commit: a check of the version first seen, a raise of the version, or both. */

function lockOwed(row: Remembered): Strength | undefined {
  if (row.owesRaise && !row.written) return 'exclusive'
  return !row.heldAt && row.unproven(row.owesCheck).length > 0 ? 'shared' : undefined
}

/**
 * Locks the rows that owe something, in one global order with `claims`, and then checks their versions.
 * A check without a lock could be raced, and would let both sides of a write skew commit.
 */
export async function settleDues(tx: Transaction, claims: Claim[] = [], check = true): Promise<void> {
  if (tx.duesPending || tx.queue.busy) await tx.send()
  const { unclaimed, unchecked } = tx.memory
  if (claims.length + unclaimed.size + unchecked.size === 0) return
  // Calls on tx may overlap. A row that comes to owe something during this one is left for the next.
  const [toClaim, toCheck] = [[...unclaimed], check ? [...unchecked] : []]
  const all = [...claims]
  for (const [table, rows] of groupBy(toClaim, (row) => row.table)) {
    for (const [strength, group] of groupBy(rows, lockOwed)) {
      const keys = group.map((row) => ({ columns: table.key, cells: row.key }))
      if (strength)
        all.push({
          table,
          keys,
          strength,
          timeout: tx.plan.timeout,
          origin: undefined,
          reason: 'the commit checks or raises their versions',
          levelOf: () => NONE,
        })
    }
  }
  if (all.length > 0) await claimRows(tx, all)
  for (const row of toClaim) unclaimed.delete(row)
  for (const [table, rows] of groupBy(toCheck, (row) => row.table)) queueCheck(tx, table, rows)
  for (const row of toCheck) unchecked.delete(row)
}

function queueCheck(tx: Transaction, table: Table, rows: Remembered[]): void {
  tx.queue.add({
    table,
    columns: table.key,
    timeout: tx.plan.timeout,
    reason: 'checks the versions first seen',
    render(batch) {
      const unproven = rows.flatMap((row) => row.unproven(row.owesCheck))
      const named = batch.rowSet(unproven)
      if (!named) return undefined
      const held = batch.rowSet(
        [],
        batch.earlier(table, (step) => step.locks),
      )
      const where = among(batch, table, unproven)
      // The rows are held already, but for any that row-level security hid from the lock. Those must not pass.
      const lock = lockClause('shared', tx.plan.timeout)
      const checks = { named, held, lockable: table.rowSecurity || undefined }
      return { kind: 'select', table, columns: table.key, where, lock, checks }
    },
  })
}

/** Raises the version of each row that owes it and was not written, so that a lock adds nothing to a write. */
export async function queueRaises(tx: Transaction): Promise<void> {
  const raises = ({ looksUp }: StepPlan) => looksUp && tx.engine.levels.policy(looksUp.read).raiseVersion
  const owing = (table: Table) => tx.memory.of(table).filter((row) => row.owesRaise && !row.written)
  if (tx.memory.size === 0 && !tx.queue.waiting.some(({ plan }) => raises(plan))) return
  const tables = new Set([
    ...[...tx.memory.tables].filter((table) => owing(table).length > 0),
    ...tx.queue.waiting.filter(({ plan }) => raises(plan) && !plan.writes).map(({ plan }) => plan.table),
  ])
  const cells = (row: Remembered) => [null, ...row.key]
  for (const table of tables) {
    if (table.refusals.update) {
      await tx.send()
      if (owing(table).length > 0) requireAllowed(table, 'update', 'UNSUPPORTED_LOCK')
      continue
    }
    if (table.hasTriggers) tx.shown.beforeSideEffects()
    tx.shown.beforeInsert(table)
    const { columns, answered } = tx.shown.finalState(table)
    await queueWrite(tx, 'update', {
      table,
      columns,
      timeout: tx.plan.timeout,
      writes: true,
      reason: 'raises the versions of rows that were locked and not modified',
      render(batch) {
        const pending = batch.earlier(table, raises)
        const owed = among(batch, table, owing(table).map(cells), pending)
        const known = pending.length > 0 ? tx.memory.of(table).filter((row) => row.written) : []
        const written = batch.rowSet(
          known.map(cells),
          batch.earlier(table, (step) => step.writes),
        )
        const where = owed && both(owed, written && { op: 'except', rows: written })
        const checks = { everyRow: table.interceptsUpdates || undefined, moved: checksMoved(table) }
        return where && { kind: 'update', table, columns, where, assignments: [], checks }
      },
      answered,
    })
  }
}
