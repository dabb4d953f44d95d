import { LockgateError } from '../support/errors.ts'
import { serverError } from './sqlstate.ts'

/** The outcome of a batch that failed. `index` is that of the command at fault, if one was. */
export class BatchFailure {
  readonly cause: unknown
  readonly index: number | undefined

  constructor(cause: unknown, index?: number) {
    this.cause = cause
    this.index = index
  }
}

/**
 * Whether a commit at the end of a batch may have happened, now that the connection is gone. Only the server
 * itself can say that it stopped short of it: behind any other loss, answers may have been lost as well.
 */
export function mayHaveCommitted(error: unknown, batchLength: number): boolean {
  const said = serverError(error)
  return !(said?.code === '57P01' && (said.index ?? batchLength) < batchLength - 1)
}

function inDoubt(why: string, cause?: unknown): LockgateError {
  const advice = 'Read the data to find out, or repeat the request with its Idempotency-Key.'
  return new LockgateError('COMMIT_UNKNOWN', `${why} ${advice}`, {}, cause)
}

export function commitUnknown(cause: unknown): LockgateError {
  return inDoubt(
    'The connection was lost after the commit was sent, so it may or may not have happened.',
    cause,
  )
}

export function commitOverdue(): LockgateError {
  return inDoubt('The time ran out while the commit was under way, so it may or may not happen.')
}

export function notReplicated(): LockgateError {
  const message =
    'The commit was cut short while it waited for a synchronous standby, so a failover may drop it. ' +
    'Repeat the request with its Idempotency-Key until the standby confirms it.'
  return new LockgateError('COMMIT_UNKNOWN', message)
}

export function workerLost(cause?: unknown): LockgateError {
  return inDoubt('A worker did not confirm the commit, so it may or may not have happened.', cause)
}

export function unknownRole(cause: unknown): LockgateError {
  return new LockgateError(
    'FORBIDDEN',
    'The database has no such role. Check the role claim of the token.',
    {},
    cause,
  )
}
