import type { Column, Table } from '../catalog/model.ts'
import { groupBy } from '../support/group-by.ts'
import type { Claim } from './claim.ts'
import { type Read, read, strengthOf } from './read.ts'
import { identityOf, type Row, type RowKey } from './row.ts'
import type { Step } from './step.ts'
import type { Transaction } from './transaction.ts'

/** Explicit locks on many rows of one table. */
export interface LockMany extends Pick<Read, 'plan' | 'origin' | 'reason' | 'refresh' | 'atCommit'> {
  table: Table
  columns: Column[]
  keys: RowKey[]
}

/** The claim that has to come before a read of these keys, if it locks. */
export function claimForRead(tx: Transaction, request: Omit<Read, 'selection'>, keys: RowKey[]): Claim[] {
  const { table, plan, origin, reason } = request
  const strength = strengthOf(tx, request)
  const elsewhere = tx.engine.manager.acquire && tx.engine.levels.takesEffect(plan.read)
  if (keys.length === 0 || !(strength || elsewhere)) return []
  return [{ table, keys, strength, timeout: plan.timeout, origin, reason, levelOf: () => plan.read }]
}

/** Queues the reads of rows that have been claimed, one statement for each unique key in use. */
export async function readMany(
  tx: Transaction,
  request: LockMany,
): Promise<{ steps: Step[]; rows(): Row[] }> {
  const { keys, ...common } = request
  const steps = new Map<Column[], Step>()
  for (const [columns, group] of groupBy(keys, (key) => key.columns)) {
    const parents = { from: columns, to: columns, values: group.map((key) => key.cells) }
    steps.set(
      columns,
      await read(tx, { ...common, selection: { parents }, mustFind: true, claimed: true, byKey: true }),
    )
  }
  return {
    steps: [...steps.values()],
    rows() {
      const byKey = (step: Step) => new Map(step.rows.map((row) => [row.parentIdentity, row]))
      const found = new Map([...steps].map(([columns, step]) => [columns, byKey(step)]))
      return keys.flatMap((key) => found.get(key.columns)?.get(identityOf(key.cells)) ?? [])
    },
  }
}
