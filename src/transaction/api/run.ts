import { translate } from '../../database/sqlstate.ts'
import { badInput } from '../../support/errors.ts'
import type { Isolation } from '../../support/settings.ts'
import { runAttempts } from '../lifecycle/attempts.ts'
import { type Engine, Transaction as Running } from '../run/transaction.ts'
import { requireCallsFinished } from './calls.ts'
import { handleOf } from './handle.ts'
import type { Transaction } from './types.ts'

export interface TransactionOptions {
  optimistic?: boolean
  isolation?: Isolation
  /** How often to run `work` again after a conflict. 0 by default, because only you know if that is safe. */
  retries?: number
}

const ISOLATIONS: Isolation[] = ['read committed', 'repeatable read', 'serializable']

/** Runs `work` in a transaction, which commits if it returns and rolls back if it throws. */
export async function runTransaction<Result>(
  engine: Engine,
  work: (tx: Transaction) => Result | Promise<Result>,
  { optimistic, isolation, retries = 0 }: TransactionOptions = {},
): Promise<Result> {
  if (isolation !== undefined && !ISOLATIONS.includes(isolation))
    throw badInput(`isolation must be one of: ${ISOLATIONS.join(', ')}.`)
  if (!Number.isSafeInteger(retries) || retries < 0)
    throw badInput('retries must be a whole number, 0 or more.')
  return runAttempts(engine, {
    retries,
    begin: () => new Running(engine, { optimistic, isolation }),
    async attempt(tx) {
      try {
        const result = await tx.unlessInterrupted(work(handleOf(tx)))
        requireCallsFinished(tx)
        await tx.commit()
        return { result: () => result }
      } catch (cause) {
        const error = translate(cause, engine.settings.showRaised)
        const result = (): never => {
          throw error
        }
        return { error, result }
      } finally {
        await tx.end()
      }
    },
  })
}
