import { getArgumentValues } from 'graphql'
import { badInput, LockgateError } from '../../support/errors.ts'
import type { Engine } from '../../transaction/engine.ts'
import { type Lock, parseLock, parseTransaction, type TransactionArguments } from '../arguments/lock.ts'
import { coerceVariables } from '../arguments/variables.ts'
import type { Variables } from '../plan/selected.ts'
import type { Tree } from '../plan/tree.ts'
import { Bindings } from './bindings.ts'
import type { Request } from './run.ts'

/** What a mutation asks of its transaction. */
export interface Intent extends TransactionArguments {
  tree: Tree
  variables: { raw: Variables; coerced: Variables }
  lock: Lock | undefined
  idleTimeout: number | undefined
  /** It is the whole of its transaction. */
  selfContained: boolean
  commits: boolean
}

/** Reads a mutation's directives, headers and control fields, and refuses any that cannot apply. */
export function intentOf({ levels }: Engine, request: Request): Intent {
  const { operation, idempotencyKey } = request
  const { schema, lock, transaction } = operation
  const joins = request.transactionId !== undefined
  const variables = coerceVariables(operation, request.variables)
  const tree = operation.tree(
    operation.exported.size > 0 ? new Bindings(operation, variables).values : variables.coerced,
  )
  const options = transaction ? parseTransaction(schema, transaction, variables.coerced) : {}
  const selfContained = !joins && !tree.begin

  if (joins && tree.begin)
    throw badInput(
      'This request joins a transaction, so it cannot begin one. Drop beginTransaction or the header.',
    )
  if (joins && transaction)
    throw badInput('@transaction applies where a transaction begins. Put it beside beginTransaction.')
  if (tree.begin && options.retries) throw badInput('An open transaction is never retried. Drop retries.')
  if (selfContained && (tree.commit || tree.rollback)) {
    throw new LockgateError(
      'TRANSACTION_REQUIRED',
      'There is no open transaction to end. Send its id in the header Lockgate-Transaction.',
    )
  }
  if (!selfContained && idempotencyKey !== undefined) {
    throw badInput(
      'Idempotency-Key is for a mutation that is a whole transaction, not for part of an open one. Leave it out.',
    )
  }
  const { field, nodes: [node] = [] } = tree.begin ?? {}
  const idleTimeout = field && node && getArgumentValues(field, node, variables.coerced).idleTimeout
  return {
    ...options,
    tree,
    variables,
    lock: lock && parseLock(schema, levels, lock, variables.coerced),
    idleTimeout: typeof idleTimeout === 'number' ? idleTimeout : undefined,
    selfContained,
    commits: selfContained || tree.commit,
  }
}
