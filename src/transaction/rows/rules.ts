import { defaultExplicitLevel, type FetchPlan, overridden } from '../../locking/fetch-plan.ts'
import type { Levels } from '../../locking/levels.ts'
import { NONE } from '../../locking/manager.ts'
import type { Memory } from './memory.ts'
import type { Row, RowState } from './row.ts'

/** The six rules of the locking model (docs/locking.md), each in one place. They do no I/O. */

/** Rule 1. The first read locks at the plan's read level, and columns loaded later use that same level. */
export function planForLoad(row: RowState | undefined, plan: FetchPlan): FetchPlan {
  if (row?.seen === undefined) return plan
  return { read: row.readLevel, write: row.writeLevel, timeout: plan.timeout }
}

/** Rule 2. The first write locks at the write level remembered. A row not read before takes the plan's. */
export function levelForWrite(row: RowState | undefined, plan: FetchPlan): number {
  if (row?.written) return NONE
  return row?.seen === undefined ? plan.write : row.writeLevel
}

/** Rule 3. Rows reached through a relation take the transaction's plan, never the plan of their parent. */
export function planForRelation(transactionPlan: FetchPlan, own: Partial<FetchPlan> | undefined): FetchPlan {
  return own ? overridden(transactionPlan, own) : transactionPlan
}

/** Rule 4. Each look-up locks the row again at the plan's read level, and the plan's levels are remembered. */
export function lookUp(memory: Memory, levels: Levels, row: Row, plan: FetchPlan): RowState {
  const state = memory.meet(row)
  state.seen ??= row.version
  state.readLevel = plan.read
  state.writeLevel = plan.write
  hold(memory, levels, state, plan.read)
  return state
}

/** Rule 5. An explicit lock takes the level given, which becomes both remembered levels. */
export function planForExplicitLock(
  plan: FetchPlan,
  level: number | undefined,
  timeout: number | undefined,
): FetchPlan {
  const taken = level ?? defaultExplicitLevel(plan)
  return { read: taken, write: taken, timeout: timeout ?? plan.timeout }
}

/** Rule 6. A lock is never lowered: a higher level adds to what the commit does, and a lower has no effect. */
export function hold(memory: Memory, levels: Levels, row: RowState, level: number): void {
  if (level <= row.level || !levels.takesEffect(level)) return
  const { checkVersion, raiseVersion } = levels.policy(level)
  row.level = level
  row.needsCheck ||= checkVersion
  row.needsRaise ||= raiseVersion
  if (checkVersion) memory.toCheck.add(row)
  if (checkVersion || raiseVersion) memory.toLock.add(row)
}
