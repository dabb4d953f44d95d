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
  { table, plan: { timeout }, origin, claimed, skipLocked }: Named,
  selection: Selection,
  strength: Strength,
): true | undefined {
  if (!table.rowSecurity || skipLocked) return undefined
  if (claimed) return true
  const { key } = selection
  tx.queue.add({
    table,
    columns: table.key,
    origin,
    reason: 'waits for rows that a policy may hide from the lock',
    key,
    timeout,
    deadline: key && deadlineFor(timeout, 1),
    locks: strength,
    claims: key && [key],
    render(batch) {
      const spec = selectSpec(table, table.key, selection, batch)
      return spec && { ...spec, lock: lockClause(strength, timeout) }
    },
  })
  return true
}
