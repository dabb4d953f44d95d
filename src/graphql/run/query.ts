import { badInput, transactionRequired } from '../../support/errors.ts'
import type { Engine } from '../../transaction/engine.ts'
import { Transaction } from '../../transaction/transaction.ts'
import { coerceVariables } from '../arguments/variables.ts'
import { errorsFor, faultsOf } from './errors.ts'
import { type Reply, refusal } from './reply.ts'
import { type Request, Run } from './run.ts'
import { FieldErrors, runSegments } from './segments.ts'
import { Watch } from './watch.ts'

/** A query locks nothing. Its generated fields read one snapshot, in one round trip. */
export async function runQuery(engine: Engine, request: Request): Promise<Reply> {
  const { operation, caller } = request
  if (request.transactionId !== undefined)
    return refusal(transactionRequired('The header Lockgate-Transaction'), engine.logger)
  if (request.idempotencyKey !== undefined) {
    return refusal(
      badInput('Idempotency-Key is for mutations. A query is always safe to repeat: leave the header out.'),
      engine.logger,
    )
  }
  const tx = new Transaction(engine, { readOnly: true, principal: caller.principal })
  const watch = new Watch(request, engine.limits.transactionTime)
  let run: Run | undefined
  try {
    watch.follow(tx)
    run = new Run({ request, tx, variables: coerceVariables(operation, request.variables), commits: false })
    await runSegments(run, operation.tree(run.variables.values), false)
    return { data: run.data }
  } catch (error) {
    if (!run) return refusal(error, engine.logger)
    return {
      data: error instanceof FieldErrors ? (error.data ?? null) : null,
      errors: errorsFor(faultsOf(error, tx), engine.logger),
    }
  } finally {
    if (run) run.live = false
    watch.stop()
    await tx.end()
  }
}
