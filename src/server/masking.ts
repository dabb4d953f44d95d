import { GraphQLError } from 'graphql'
import { errorsFor } from '../graphql/run/errors.ts'
import type { Logger } from '../support/log.ts'

/**
 * For errors that reach Yoga from outside the service. GraphQL wraps whatever a resolver throws, such as a
 * subscription's, in an error of its own with the same message, so the wrapper alone proves nothing.
 */
export function masked(error: unknown, logger: Logger): GraphQLError {
  let cause = error
  while (cause instanceof GraphQLError && cause.path && cause.originalError) cause = cause.originalError
  if (error instanceof GraphQLError && cause instanceof GraphQLError) return error
  const path = error instanceof GraphQLError ? error.path : undefined
  return errorsFor([{ error: cause, path }], logger)[0] as GraphQLError
}
