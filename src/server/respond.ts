import { GraphQLError } from 'graphql'
import type { Outcome } from '../database/session.ts'
import type { Reply } from '../graphql/run/reply.ts'
import { LockgateError, limitExceeded } from '../support/errors.ts'
import { stringifyExact } from '../support/exact-json.ts'
import type { Logger } from '../support/log.ts'

/** An error that Yoga sends with an HTTP status, for a request that never reaches execution. */
export function httpError(
  { message, code, retryable, details }: LockgateError,
  status: number,
  headers?: Record<string, string>,
): GraphQLError {
  return new GraphQLError(message, { extensions: { code, retryable, ...details, http: { status, headers } } })
}

export function errorResponse(
  { message, code, retryable }: LockgateError,
  status: number,
  headers?: Record<string, string>,
): Response {
  return Response.json({ errors: [{ message, extensions: { code, retryable } }] }, { status, headers })
}

/** Why a reply has no text: it is longer than a string can be, or a resolver gave a value that JSON lacks. */
function unsendable(cause: unknown, status: Outcome | undefined): LockgateError {
  const tooLong = cause instanceof RangeError
  if (tooLong && !status)
    return limitExceeded(
      'rowsPerTransaction',
      'The reply is too long to send. Select fewer fields, or fewer rows.',
    )
  const fault = tooLong ? 'is too long to send' : "holds a value that is not JSON, as the server's log shows"
  return new LockgateError(
    'INTERNAL_ERROR',
    status && status !== 'ROLLED_BACK'
      ? `The mutation ran, but its reply ${fault}. Do not repeat it.`
      : `The reply ${fault}.`,
  )
}

/** A reply's text. One that cannot be written loses its data, and keeps its transaction's status. */
export function serialize(reply: Pick<Reply, 'extensions'>, logger: Logger): string {
  try {
    return stringifyExact(reply)
  } catch (err) {
    logger.error({ err }, 'A reply could not be written as JSON.')
    const transaction = reply.extensions?.transaction
    const { message, code, retryable, details } = unsendable(err, transaction?.status)
    const errors = [{ message, extensions: { code, retryable, ...details } }]
    return JSON.stringify({ data: null, errors, extensions: transaction && { transaction } })
  }
}
