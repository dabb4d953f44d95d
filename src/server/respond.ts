import { GraphQLError } from 'graphql'
import type { Reply } from '../graphql/run/reply.ts'
import { LockgateError, limitExceeded } from '../support/errors.ts'
import { stringifyExact } from '../support/exact-json.ts'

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

/** A reply's text. One that is longer than a string can be loses its data, and keeps its transaction's status. */
export function serialize(reply: Pick<Reply, 'extensions'>): string {
  try {
    return stringifyExact(reply)
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause
    const transaction = reply.extensions?.transaction
    const { message, code, retryable, details } = transaction
      ? new LockgateError(
          'INTERNAL_ERROR',
          'The mutation ran, but its reply is too long to send. Do not repeat it.',
        )
      : limitExceeded(
          'rowsPerTransaction',
          'The reply is too long to send. Select fewer fields, or fewer rows.',
        )
    const errors = [{ message, extensions: { code, retryable, ...details } }]
    return JSON.stringify({ data: null, errors, extensions: transaction && { transaction } })
  }
}
