import { type FetchPlan, isTimeout, TIMEOUT_FORM } from '../../locking/fetch-plan.ts'
import type { Levels } from '../../locking/levels.ts'
import { badInput, unsupportedLock } from '../../support/errors.ts'
import { fixed, type Input } from '../plan/steps.ts'
import type { FetchPlanView, LockMode, PlanOptions, WriteOptions } from './types.ts'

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
export function checkedVersion(options: WriteOptions): Input<string> | undefined {
  if (!('expectVersion' in options)) return undefined
  const version = options.expectVersion?.toString()
  if (version === undefined) throw badInput('expectVersion has no value. Give it a version, or leave it out.')
  return fixed(version)
}

export function partialPlan(levels: Levels, { mode, onWrite, timeout }: PlanOptions): Partial<FetchPlan> {
  return { read: levelOf(levels, mode), write: levelOf(levels, onWrite), timeout: checkedTimeout(timeout) }
}

/** A view of a fetch plan under OpenJPA's names. */
export function fetchPlanOver(
  levels: Levels,
  plan: () => FetchPlan,
  change: (parts: () => Partial<FetchPlan>) => void,
): FetchPlanView {
  const set = (part: keyof FetchPlan, value: number | undefined) =>
    change(() => {
      if (value === undefined)
        throw badInput('A part of fetchPlan cannot be unset. Give it a level, or a timeout.')
      return { [part]: value }
    })
  return Object.seal({
    get readLockMode() {
      return levels.nameOf(plan().read)
    },
    set readLockMode(mode: LockMode) {
      set('read', levelOf(levels, mode))
    },
    get writeLockMode() {
      return levels.nameOf(plan().write)
    },
    set writeLockMode(mode: LockMode) {
      set('write', levelOf(levels, mode))
    },
    get lockTimeout() {
      return plan().timeout
    },
    set lockTimeout(timeout: number) {
      set('timeout', checkedTimeout(timeout))
    },
  })
}
