import type { Strength } from '../../database/sql/spec.ts'
import { NONE } from '../../locking/manager.ts'
import { groupBy } from '../../support/group-by.ts'
import { checkStatement } from '../plan/commit.ts'
import { inTableOrder } from '../plan/locks.ts'
import { fixed, type LockRequest } from '../plan/steps.ts'
import type { RowState } from '../rows/row.ts'
import type { Frame } from '../send/job.ts'
import { lockInOrder } from './lock-order.ts'
import type { ManagerHooks } from './manager-hooks.ts'
import type { Workspace } from './workspace.ts'

function lockNeeded(row: RowState): Strength | undefined {
  if (row.needsRaise && !row.written) return 'exclusive'
  return !row.heldAt && row.unproven(row.needsCheck).length > 0 ? 'shared' : undefined
}

/** Whether the commit may have rows to check or to raise that have not been seen to yet. */
export function hasChecksToDo({ awaitsLookUps, queue, memory }: Workspace): boolean {
  return awaitsLookUps || queue.busy || memory.toLock.size + memory.toCheck.size > 0
}

/**
 * Locks the rows whose versions the commit checks or raises, in one global order with `others`, and then checks
 * them. A check without a lock could be raced, and would let both sides of a write skew commit.
 */
export async function lockAndCheck(
  work: Workspace,
  hooks: ManagerHooks | undefined,
  frame: Frame,
  others: LockRequest[],
  check = true,
): Promise<void> {
  if (work.awaitsLookUps || work.queue.busy) await work.send()
  const {
    memory,
    fetchPlan: { timeout },
  } = work
  // Calls on tx may overlap. A row that comes to need a check during this one is left for the next.
  const [toLock, toCheck] = [[...memory.toLock], check ? [...memory.toCheck] : []]
  const requests = [...others]
  const reason = 'the commit checks or raises their versions'
  for (const [table, rows] of groupBy(toLock, (row) => row.table)) {
    for (const [strength, group] of groupBy(rows, lockNeeded)) {
      const keys = fixed(group.map((row) => row.key))
      if (strength)
        requests.push({ table, keys, strength, timeout, origin: undefined, reason, levelOf: () => NONE })
    }
  }
  await lockInOrder(work, hooks, frame, inTableOrder(requests))
  for (const row of toLock) memory.toLock.delete(row)
  for (const [table, rows] of groupBy(toCheck, (row) => row.table))
    work.add(checkStatement(table, timeout, () => rows.flatMap((row) => row.unproven(row.needsCheck))))
  for (const row of toCheck) memory.toCheck.delete(row)
}
