import type { Session } from '../../database/session.ts'
import { MisuseError } from '../../support/errors.ts'
import type { Origin } from '../plan/steps.ts'

export interface Failure {
  error: unknown
  origin: Origin | undefined
}

/** Whether a transaction can go on: it may have failed, been interrupted, or sent its commit. */
export class Status {
  readonly #session: Session
  #failure: Failure | undefined
  #ended = false
  #interruption: Error | undefined
  #waiters: Set<(reason: Error) => void> | undefined

  constructor(session: Session) {
    this.#session = session
  }

  get failure(): Failure | undefined {
    return this.#failure
  }

  get ended(): boolean {
    return this.#ended
  }

  requireUsable(): void {
    if (this.#ended)
      throw new MisuseError('This transaction has ended. Await every call on tx before you return.')
    if (this.#failure) throw this.#failure.error
  }

  /** Records the first failure, which is the one that the transaction ends with, and returns it. */
  fail(error: unknown, origin?: Origin): unknown {
    this.#failure ??= { error, origin }
    return this.#failure.error
  }

  end(): void {
    this.#ended = true
  }

  /** A batch in flight gives its own answer, which may yet be a commit. So user code is stopped once all is `idle`. */
  interrupt(reason: Error, idle: Promise<void>): void {
    this.#interruption ??= reason
    this.#session.interrupt(reason)
    void idle.then(() => {
      if (this.#session.outcome !== 'COMMITTED') for (const stop of this.#waiters ?? []) stop(reason)
    })
  }

  /** Waits for user code, which might never return. */
  unlessInterrupted<T>(work: T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#interruption && this.#session.outcome !== 'COMMITTED') reject(this.#interruption)
      this.#waiters = (this.#waiters ?? new Set()).add(reject)
      void Promise.resolve(work)
        .then(resolve, reject)
        .finally(() => this.#waiters?.delete(reject))
    })
  }
}
