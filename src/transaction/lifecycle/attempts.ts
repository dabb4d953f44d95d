import { setTimeout as sleep } from 'node:timers/promises'
import { LockgateError } from '../../support/errors.ts'
import type { Engine, Transaction } from '../run/transaction.ts'

const FIRST_PAUSE_MS = 4
const LONGEST_PAUSE_MS = 500

/** How one attempt went. */
export interface Attempt<Result> {
  /** It is called for the last attempt alone. */
  result(): Result
  /** Why it failed, if the work is safe to repeat. */
  error?: unknown
}

export interface Work<Result> {
  retries: number
  begin(): Transaction
  /** It has to end the transaction if it fails. With `again`, nothing has come of it, and it does not count. */
  attempt(tx: Transaction): Promise<Attempt<Result> | 'again'>
  onDisconnect?(listener: () => void): void
}

/** A stale `expectVersion`, a failed `require` and a lock timeout are answers, so they are not here. */
function isWorthRetrying(error: unknown): boolean {
  if (!(error instanceof LockgateError) || !error.retryable) return false
  return (
    error.code === 'DEADLOCK' || error.code === 'SERIALIZATION_FAILURE' || error.code === 'VERSION_CONFLICT'
  )
}

/** Runs work again after each conflict, and interrupts it when its time is up or its client has gone. */
export async function runAttempts<Result>(engine: Engine, work: Work<Result>): Promise<Result> {
  const limit = engine.limits.transactionTime
  let tx: Transaction | undefined
  let interruption: LockgateError | undefined
  const interrupt = (reason: LockgateError) => {
    interruption ??= reason
    tx?.interrupt(reason)
  }
  const timer = setTimeout(() => interrupt(tookTooLong(limit)), limit)
  work.onDisconnect?.(() =>
    interrupt(
      new LockgateError('TRANSACTION_TIMEOUT', 'The client disconnected, so its work was rolled back.'),
    ),
  )
  try {
    for (let count = 0; ; ) {
      tx = work.begin()
      if (interruption) tx.interrupt(interruption)
      const attempt = await work.attempt(tx)
      if (attempt === 'again') continue
      const { result, error } = attempt
      count++
      if (count > work.retries || interruption || tx.outcome !== 'ROLLED_BACK' || !isWorthRetrying(error))
        return result()
      engine.events.emit('retried')
      // A random pause that grows with each attempt, so that rivals do not meet again.
      await sleep(Math.random() * Math.min(FIRST_PAUSE_MS * 3 ** count, LONGEST_PAUSE_MS))
    }
  } finally {
    clearTimeout(timer)
    tx = undefined
  }
}

function tookTooLong(limit: number): LockgateError {
  const message = `The work took longer than ${limit} ms (limits.transactionTime), so it was rolled back. Do less at once, or set a lock timeout.`
  return new LockgateError('TRANSACTION_TIMEOUT', message, { limit: 'transactionTime', retryable: true })
}
