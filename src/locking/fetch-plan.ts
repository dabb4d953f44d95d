import type { LockingSettings } from '../support/settings.ts'
import { NONE, WRITE } from './manager.ts'

/** The levels taken on rows as they are read and written, and the wait for each, in ms. */
export interface FetchPlan {
  read: number
  write: number
  timeout: number
}

/** An optimistic transaction locks only what it is told to. A datastore one starts at the configured levels. */
export function initialPlan(settings: LockingSettings, optimistic: boolean): FetchPlan {
  return {
    read: optimistic ? NONE : settings.readLockLevel,
    write: optimistic ? NONE : settings.writeLockLevel,
    timeout: settings.lockTimeout,
  }
}

export function overridden(plan: FetchPlan, { read, write, timeout }: Partial<FetchPlan>): FetchPlan {
  return { read: read ?? plan.read, write: write ?? plan.write, timeout: timeout ?? plan.timeout }
}

/** The level of an explicit lock that names none. Asking for a lock should never take nothing. */
export function defaultExplicitLevel(plan: FetchPlan): number {
  return plan.write === NONE ? WRITE : plan.write
}

export function isTimeout(timeout: number): boolean {
  return Number.isInteger(timeout) && timeout >= -1 && timeout < 2 ** 31
}

export const TIMEOUT_FORM = 'A timeout is a whole number of ms, 0 for no wait, or -1 for no limit.'
