import { randomUUID } from 'node:crypto'
import { type ASTNode, GraphQLError } from 'graphql'
import { isRaised, translate } from '../../database/sqlstate.ts'
import { badInput, LockgateError } from '../../support/errors.ts'
import type { Logger } from '../../support/log.ts'
import type { Transaction } from '../../transaction/run/transaction.ts'
import { InvalidVariables } from '../arguments/variables.ts'
import { isDeliberate } from './custom-resolvers.ts'
import { FieldErrors } from './segments.ts'

interface Place {
  path?: readonly (string | number)[] | undefined
  nodes?: readonly ASTNode[] | undefined
}

export interface Fault extends Place {
  error: unknown
}

/** What went wrong in an attempt, and where. A failure of the transaction comes first, even if it was caught. */
export function faultsOf(thrown: unknown, tx?: Transaction): Fault[] {
  const reported: Fault[] =
    thrown instanceof FieldErrors
      ? thrown.errors.map(({ originalError, path, nodes, message }) => ({
          error: originalError ?? badInput(message),
          path,
          nodes,
        }))
      : [{ error: thrown }]
  const failure = tx?.failure
  if (failure) {
    const place: Place | undefined = failure.origin ?? reported.find(({ error }) => error === failure.error)
    reported.unshift({ error: failure.error, path: place?.path, nodes: place?.nodes })
  }
  const distinct = reported.filter(
    (fault, index) => reported.findIndex(({ error }) => error === fault.error) === index,
  )
  return distinct.map((fault) => ({
    ...fault,
    error: translate(fault.error, tx?.engine.settings.showRaised),
  }))
}

/** GraphQL reports a value that it cannot serialize with an error of its own, which may quote the value. */
function unforeseen(error: unknown): string {
  return error instanceof GraphQLError
    ? 'This value does not fit its type in the schema. Reload the gateway if its table has changed.'
    : 'The gateway met an unexpected error.'
}

/** A stack costs more than all the rest of a refusal, and nobody reads that of an error in a reply. */
function withoutStack(make: () => GraphQLError): GraphQLError {
  const { stackTraceLimit } = Error
  Error.stackTraceLimit = 0
  try {
    return make()
  } finally {
    Error.stackTraceLimit = stackTraceLimit
  }
}

/** The errors that a client sees. Anything unforeseen is masked, and logged under an id that the reply has too. */
export function errorsFor(faults: Fault[], logger: Logger, committed = false): GraphQLError[] {
  return faults.flatMap(({ error, path, nodes }) => {
    const located = (message: string, extensions: Record<string, unknown>) =>
      withoutStack(() => new GraphQLError(message, { path, nodes, extensions }))
    if (error instanceof InvalidVariables) return error.errors
    if (isDeliberate(error)) return located(error.message, error.extensions)
    if (error instanceof LockgateError && error.code !== 'INTERNAL_ERROR' && !committed) {
      return located(error.message, { code: error.code, retryable: error.retryable, ...error.details })
    }
    const errorId = randomUUID()
    logger.error(
      { errorId, path, err: error instanceof LockgateError ? (error.cause ?? error) : error },
      isRaised(error)
        ? 'A request failed on a RAISE EXCEPTION. With showRaised: true, its client gets the message.'
        : 'A request failed.',
    )
    const what = committed
      ? 'The transaction committed, but this value could not be put in the reply. Do not repeat the request.'
      : error instanceof LockgateError
        ? error.message
        : unforeseen(error)
    return located(`${what} Its log has the details under ${errorId}.`, {
      code: 'INTERNAL_ERROR',
      retryable: false,
      errorId,
    })
  })
}
