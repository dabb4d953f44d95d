import { translate } from '../../database/sqlstate.ts'
import { badInput } from '../../support/errors.ts'
import type { Isolation } from '../../support/settings.ts'
import type { Engine } from '../engine.ts'
import { backOff, isWorthRetrying, tookTooLong } from '../retry.ts'
import { Transaction as Running } from '../transaction.ts'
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
  const { transactionTime } = engine.limits
  const deadline = performance.now() + transactionTime
  for (let attempts = 1; ; attempts++) {
    const tx = new Running(engine, { optimistic, isolation })
    const timeLeft = Math.max(deadline - performance.now(), 0)
    const timer = setTimeout(() => tx.interrupt(tookTooLong(transactionTime)), timeLeft)
    try {
      const result = await tx.unlessInterrupted(work(handleOf(tx)))
      requireCallsFinished(tx)
      await tx.commit()
      return result
    } catch (cause) {
      const error = translate(cause)
      if (attempts > retries || !isWorthRetrying(error)) throw error
    } finally {
      clearTimeout(timer)
      await tx.end()
    }
    await backOff(engine, attempts)
  }
}
