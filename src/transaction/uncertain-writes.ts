import type { Table, WriteKind } from '../catalog/model.ts'
import type { Assignment, ChangeSpec, Checks, Condition, InsertSpec } from '../database/sql/spec.ts'
import type { Plan } from '../locking/plan.ts'
import { inlined, type Row } from './row.ts'
import { lookUp } from './rules.ts'
import { lockClause, type Selection } from './selection.ts'
import type { Batch, Step, StepPlan } from './step.ts'
import type { Transaction } from './transaction.ts'

/** A rule or a trigger can make a write do other than it says. These find out what it did. */

type WritePlan = StepPlan & { render(batch: Batch): ChangeSpec | InsertSpec | undefined }

/** A trigger may overrule the raise of a version column. Where `xmin` is part of the version, that does no harm. */
export function checksMoved({ interceptsUpdates, version, ruled }: Table): true | undefined {
  return (interceptsUpdates && !version.withXmin && !ruled.includes('update')) || undefined
}

/** Queues a write. If the table has a rule for it, it is sent by itself, and a second statement checks its rows. */
export async function queueWrite(tx: Transaction, kind: WriteKind, plan: WritePlan): Promise<Step> {
  if (!plan.table.ruled.includes(kind)) return tx.queue.add(plan)
  // With earlier steps answered, the write's condition holds its rows itself, and so serves the check too.
  await tx.send()
  let spec: ChangeSpec | InsertSpec | undefined
  const step = tx.queue.add({
    ...plan,
    render(batch) {
      spec = plan.render(batch) as typeof spec
      return spec && { ...spec, stage: 'alone' }
    },
  })
  await tx.send()
  const returned = { inline: inlined(step.rows.map((row) => row.cells)) }
  tx.queue.add({
    ...plan,
    writes: false,
    reason: 'checks a write for which the table has a rule',
    render: () => spec && { ...spec, stage: { returned } },
    answered: undefined,
  })
  return step
}

interface Unwritten extends Pick<StepPlan, 'asked'> {
  /** The rows that the write was meant for. */
  target(batch: Batch): Condition
  /** What has to hold of those rows and the written ones together. */
  checks: Checks
  putInOrder?(rows: Row[]): void
}

/**
 * Queues a read of the rows that a write passed over because they had its values already. They count as its
 * rows in the reply and in its checks, but they were not written: a lock on one still owes its raise.
 */
export function queueUnwritten(
  tx: Transaction,
  write: { plan: Plan; looksUp?: boolean; selection: Selection; assignments: Assignment[] },
  written: Step,
  { asked, target, checks, putInOrder }: Unwritten,
): Step {
  const { table, columns, origin, timeout } = written.plan
  return tx.queue.add({
    table,
    columns,
    origin,
    reason: 'reads the rows that had these values already',
    key: write.selection.key,
    timeout,
    locks: 'exclusive',
    looksUp: write.looksUp ? write.plan : undefined,
    asked,
    render(batch) {
      const [meant, besides] = [target(batch), batch.rowSet([], [written])]
      const parts: Condition[] = [meant, { op: 'unaffected', by: write.assignments }]
      if (besides) parts.push({ op: 'except', rows: besides })
      return {
        kind: 'select',
        table,
        columns,
        where: { op: 'and', of: parts },
        // The lock passes over rows that a policy keeps from being updated.
        lock: lockClause('exclusive', timeout),
        checks: { ...checks, besides, target: meant },
      }
    },
    answered(rows) {
      for (const row of rows.splice(0)) {
        const remembered = tx.memory.meet(row)
        remembered.lockedAt(row.version)
        if (write.looksUp) lookUp(tx.memory, tx.engine.levels, row, write.plan)
        row.level = remembered.level
        written.rows.push(row)
      }
      putInOrder?.(written.rows)
    },
  })
}
