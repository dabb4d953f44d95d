import { setTimeout as sleep } from 'node:timers/promises'
import { LockgateError } from '../support/errors.ts'
import type { Engine } from './engine.ts'

const FIRST_PAUSE_MS = 4
const LONGEST_PAUSE_MS = 500

/** A stale `expectVersion`, a failed `require` and a lock timeout are answers, so they are not here. */
export function isWorthRetrying(error: unknown): boolean {
  if (!(error instanceof LockgateError) || !error.retryable) return false
  return (
    error.code === 'DEADLOCK' || error.code === 'SERIALIZATION_FAILURE' || error.code === 'VERSION_CONFLICT'
  )
}

/** A random pause that grows with each attempt, so that rivals do not meet again. */
export function backOff(engine: Engine, attempts: number): Promise<void> {
  engine.events.emit('retried')
  return sleep(Math.random() * Math.min(FIRST_PAUSE_MS * 3 ** attempts, LONGEST_PAUSE_MS))
}

export function tookTooLong(limit: number): LockgateError {
  const message = `The work took longer than ${limit} ms (limits.transactionTime), so it was rolled back. Do less at once, or set a lock timeout.`
  return new LockgateError('TRANSACTION_TIMEOUT', message, { limit: 'transactionTime', retryable: true })
}
