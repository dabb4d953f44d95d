import type { Levels } from '../locking/levels.ts'
import { NONE } from '../locking/manager.ts'
import { defaultExplicitLevel, overridden, type Plan } from '../locking/plan.ts'
import type { Memory, Remembered } from './memory.ts'
import type { Row } from './row.ts'

/** The six rules of the locking model (docs/locking.md), each in one place. They do no I/O. */

/** Rule 1. The first read locks at the plan's read level, and columns loaded later use that same level. */
export function planForLoad(row: Remembered | undefined, plan: Plan): Plan {
  if (row?.seen === undefined) return plan
  return { read: row.readLevel, write: row.writeLevel, timeout: plan.timeout }
}

/** Rule 2. The first write locks at the write level remembered. A row not read before takes the plan's. */
export function levelForWrite(row: Remembered | undefined, plan: Plan): number {
  if (row?.written) return NONE
  return row?.seen === undefined ? plan.write : row.writeLevel
}

/** Rule 3. Rows reached through a relation take the transaction's plan, never the plan of their parent. */
export function planForRelation(transactionPlan: Plan, own: Partial<Plan> | undefined): Plan {
  return own ? overridden(transactionPlan, own) : transactionPlan
}

/** Rule 4. Each look-up locks the row again at the plan's read level, and the plan's levels are remembered. */
export function lookUp(memory: Memory, levels: Levels, row: Row, plan: Plan): Remembered {
  const remembered = memory.meet(row)
  remembered.seen ??= row.version
  remembered.readLevel = plan.read
  remembered.writeLevel = plan.write
  hold(memory, levels, remembered, plan.read)
  return remembered
}

/** Rule 5. An explicit lock takes the level given, which becomes both remembered levels. */
export function planForExplicitLock(
  plan: Plan,
  level: number | undefined,
  timeout: number | undefined,
): Plan {
  const taken = level ?? defaultExplicitLevel(plan)
  return { read: taken, write: taken, timeout: timeout ?? plan.timeout }
}

/** Rule 6. A lock is never lowered: a higher level adds to what the row owes, and a lower has no effect. */
export function hold(memory: Memory, levels: Levels, row: Remembered, level: number): void {
  if (level <= row.level || !levels.takesEffect(level)) return
  const { checkVersion, raiseVersion } = levels.policy(level)
  row.level = level
  row.owesCheck ||= checkVersion
  row.owesRaise ||= raiseVersion
  if (checkVersion) memory.unchecked.add(row)
  if (checkVersion || raiseVersion) memory.unclaimed.add(row)
}
