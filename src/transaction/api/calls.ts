import { MisuseError } from '../../support/errors.ts'
import type { Transaction } from '../run/transaction.ts'

const unfinished = new WeakMap<Transaction, Set<Promise<unknown>>>()

/** Notes a call of user code on `tx` until it settles. */
export function tracked<T>(tx: Transaction, call: Promise<T>): Promise<T> {
  const calls = unfinished.get(tx) ?? new Set()
  unfinished.set(tx, calls.add(call))
  const forget = () => calls.delete(call)
  call.then(forget, forget)
  return call
}

/** A commit would overtake a write that nobody awaited, and report success without it. */
export function requireCallsFinished(tx: Transaction): void {
  if (!unfinished.get(tx)?.size) return
  throw tx.fail(
    new MisuseError(
      'A call on tx was still running, so nothing was committed. Await each before you return.',
    ),
  )
}
