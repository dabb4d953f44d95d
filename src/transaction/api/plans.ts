import type { Levels } from '../../locking/levels.ts'
import { isTimeout, type Plan, TIMEOUT_FORM } from '../../locking/plan.ts'
import { badInput, unsupportedLock } from '../../support/errors.ts'
import type { FetchPlan, LockMode, PlanOptions, WriteOptions } from './types.ts'

export function levelOf(levels: Levels, mode: LockMode | null | undefined): number | undefined {
  if (mode === undefined || mode === null) return undefined
  const level = levels.find(mode)
  if (level === undefined) throw unsupportedLock(levels.explainUnknown(mode))
  return level
}

export function checkedTimeout(timeout: number | null | undefined): number | undefined {
  if (timeout === undefined || timeout === null) return undefined
  if (isTimeout(timeout)) return timeout
  throw badInput(`timeout cannot be ${timeout}. ${TIMEOUT_FORM}`)
}

/** A forgotten value must not turn the guard off. */
export function checkedVersion(options: WriteOptions): string | undefined {
  if (!('expectVersion' in options)) return undefined
  const version = options.expectVersion?.toString()
  if (version === undefined) throw badInput('expectVersion has no value. Give it a version, or leave it out.')
  return version
}

export function partialPlan(levels: Levels, { mode, onWrite, timeout }: PlanOptions): Partial<Plan> {
  return { read: levelOf(levels, mode), write: levelOf(levels, onWrite), timeout: checkedTimeout(timeout) }
}

/** A view of a plan under OpenJPA's names. `guard` runs before each change. */
export function fetchPlanOver(plan: Plan, levels: Levels, guard: () => void): FetchPlan {
  const set = (part: keyof Plan, value: number | undefined) => {
    guard()
    if (value === undefined)
      throw badInput('A part of fetchPlan cannot be unset. Give it a level, or a timeout.')
    plan[part] = value
  }
  return Object.seal({
    get readLockMode() {
      return levels.nameOf(plan.read)
    },
    set readLockMode(mode: LockMode) {
      set('read', levelOf(levels, mode))
    },
    get writeLockMode() {
      return levels.nameOf(plan.write)
    },
    set writeLockMode(mode: LockMode) {
      set('write', levelOf(levels, mode))
    },
    get lockTimeout() {
      return plan.timeout
    },
    set lockTimeout(timeout: number) {
      set('timeout', checkedTimeout(timeout))
    },
  })
}
