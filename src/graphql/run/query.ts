import { badInput, transactionRequired } from '../../support/errors.ts'
import { runAttempts } from '../../transaction/lifecycle/attempts.ts'
import { Transaction } from '../../transaction/run/transaction.ts'
import { concealed } from './conceal.ts'
import { errorsFor, faultsOf } from './errors.ts'
import type { Services } from './mutation.ts'
import { type Reply, refusal } from './reply.ts'
import { type Request, Run } from './run.ts'
import { FieldErrors, runSegments } from './segments.ts'

/** A query locks nothing. Its generated fields read one snapshot, in one round trip. */
export async function runQuery({ engine, plans }: Services, request: Request): Promise<Reply> {
  const { operation, caller } = request
  if (request.transactionId !== undefined)
    return refusal(transactionRequired('The header Lockgate-Transaction'), engine.logger)
  if (request.idempotencyKey !== undefined) {
    return refusal(
      badInput('Idempotency-Key is for mutations. A query is always safe to repeat: leave the header out.'),
      engine.logger,
    )
  }
  async function answer(tx: Transaction): Promise<Reply> {
    let run: Run | undefined
    try {
      run = new Run({
        request,
        plans,
        tx,
        variables: operation.variables.coerce(request.variables),
        commits: false,
      })
      await runSegments(run, false)
      return { data: run.shown(run.data) }
    } catch (error) {
      if (!run) return refusal(error, engine.logger)
      return {
        data: error instanceof FieldErrors ? run.shown(error.data ?? null) : null,
        errors: errorsFor(concealed(faultsOf(error, tx), run.secrets), engine.logger),
      }
    } finally {
      run?.end()
      await tx.end()
    }
  }

  return runAttempts(engine, {
    retries: 0,
    begin: () => new Transaction(engine, { readOnly: true, principal: caller.principal }),
    attempt: (tx) => answer(tx).then((reply) => ({ result: () => reply })),
    onDisconnect: request.onDisconnect,
  })
}
