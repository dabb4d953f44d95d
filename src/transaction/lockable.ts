import type { Table } from '../catalog/model.ts'
import type { Strength } from '../database/sql/spec.ts'
import type { Plan } from '../locking/plan.ts'
import { deadlineFor, lockClause, type Selection, selectSpec } from './selection.ts'
import type { Origin } from './step.ts'
import type { Transaction } from './transaction.ts'

interface Named {
  table: Table
  plan: Plan
  origin?: Origin | undefined
  claimed?: boolean | undefined
  skipLocked?: boolean | undefined
  givesCursors?: boolean | undefined
}

/**
 * An UPDATE policy hides rows from a row lock without an error. So a statement that locks rows named by key
 * checks that it got all that the role can see: this returns its `Checks.lockable`.
 *
 * A row that is deleted during the wait for its lock is still visible to the statement that waited, and would
 * fail that check. So the waiting is left to a statement before it, unless a claim has done it already.
 */
export function requireLockable(
  tx: Transaction,
  request: Named,
  selection: Selection,
  strength: Strength,
): true | undefined {
  const { table, claimed, skipLocked } = request
  if (!table.rowSecurity || skipLocked) return undefined
  if (!claimed)
    queueWait(tx, request, selection, strength, 'waits for rows that a policy may hide from the lock')
  return true
}

/**
 * A statement that waits for its rows goes by the order that they had before the wait, in which a rival may
 * have moved some. So the waiting is left to a statement before it, and it picks its first rows afresh. This
 * returns its `SelectSpec.unmoved`, for a row that moves even then.
 *
 * Rows seldom move in the order of their key, or without a wait. That matters only to a cursor, which would
 * skip the rows in between.
 */
export function requireOrder(
  tx: Transaction,
  request: Named,
  selection: Selection,
  strength: Strength,
): true | undefined {
  const { table, skipLocked, givesCursors } = request
  const { order, limit } = selection
  if (!order || !limit) return undefined
  if (!givesCursors && (skipLocked || order.every(({ column }) => table.key.includes(column))))
    return undefined
  if (!skipLocked)
    queueWait(tx, request, selection, strength, 'waits for the first rows, which may move meanwhile', true)
  return true
}

function queueWait(
  tx: Transaction,
  { table, plan: { timeout }, origin }: Named,
  selection: Selection,
  strength: Strength,
  reason: string,
  unmoved?: true,
): void {
  const { key } = selection
  tx.queue.add({
    table,
    columns: table.key,
    origin,
    reason,
    key,
    timeout,
    deadline: key && deadlineFor(timeout, 1),
    locks: strength,
    claims: key && [key],
    render(batch) {
      const spec = selectSpec(table, table.key, selection, batch)
      return spec && { ...spec, lock: lockClause(strength, timeout), unmoved }
    },
  })
}
