import { LockgateError } from '../../support/errors.ts'
import { tookTooLong } from '../../transaction/retry.ts'
import type { Transaction } from '../../transaction/transaction.ts'
import type { Request } from './run.ts'

/** Interrupts a request's transaction when its time is up or its client has gone. */
export class Watch {
  reason: LockgateError | undefined
  #tx: Transaction | undefined
  readonly #timer: NodeJS.Timeout

  constructor(request: Request, limit: number) {
    this.#timer = setTimeout(() => this.interrupt(tookTooLong(limit)), limit)
    request.onDisconnect(() =>
      this.interrupt(
        new LockgateError('TRANSACTION_TIMEOUT', 'The client disconnected, so its work was rolled back.'),
      ),
    )
  }

  follow(tx: Transaction): void {
    this.#tx = tx
    if (this.reason) tx.interrupt(this.reason)
  }

  interrupt(reason: LockgateError): void {
    this.reason ??= reason
    this.#tx?.interrupt(reason)
  }

  stop(): void {
    clearTimeout(this.#timer)
    this.#tx = undefined
  }
}
