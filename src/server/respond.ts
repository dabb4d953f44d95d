import { GraphQLError } from 'graphql'
import type { LockgateError } from '../support/errors.ts'

/** An error that Yoga sends with an HTTP status, for a request that never reaches execution. */
export function httpError(
  { message, code, retryable, details }: LockgateError,
  status: number,
  headers?: Record<string, string>,
): GraphQLError {
  return new GraphQLError(message, { extensions: { code, retryable, ...details, http: { status, headers } } })
}

export function errorResponse({ message, code, retryable }: LockgateError, status: number): Response {
  return Response.json({ errors: [{ message, extensions: { code, retryable } }] }, { status })
}
