import type { Command } from '../database/session.ts'
import type { LockgateError } from '../support/errors.ts'
import { watchOverdue } from './overdue.ts'
import type { Step } from './step.ts'
import type { Transaction } from './transaction.ts'

/** One batch of a transaction, as it went. */
export interface SentBatch {
  steps: Step[]
  commands: Command[]
  /** By `performance.now()`. */
  since: number
  ms: number
  /** The part of that time which it spent in the gateway's queue for a row. */
  queuedMs: number
  /** When PostgreSQL was last asked, it was at work and not waiting for a lock. */
  working?: boolean
}

const RANDOM_CHARACTERS_SHOWN = 8
let serials = 0

/** What a transaction is doing now, for those who watch: the metrics, the view of locks, and a trace. */
export class Activity {
  readonly beganAt = Date.now()
  readonly role: string | undefined
  /** The name of its latest operation. */
  label: string | undefined
  /** Present if it spans requests. */
  open: { id: string; abort(reason: LockgateError): Promise<void> } | undefined
  /** The batch that PostgreSQL has not answered yet. */
  current: SentBatch | undefined
  /** The step of that batch for whose row it is queueing in the gateway. */
  queuedAt: { step: Step; since: number } | undefined
  /** Collects the batches, while somebody wants a trace. */
  log: SentBatch[] | undefined
  readonly #tx: Transaction
  readonly #serial = ++serials

  constructor(tx: Transaction, role: string | undefined) {
    this.#tx = tx
    this.role = role
  }

  /** Tells it from the others, and is too short to join it with. */
  get id(): string {
    const id = this.open?.id
    return id ? id.slice(0, id.indexOf('.') + 1 + RANDOM_CHARACTERS_SHOWN) : `request-${this.#serial}`
  }

  sending(steps: Step[], commands: Command[]): () => void {
    const batch = { steps, commands, since: performance.now(), ms: 0, queuedMs: 0 }
    this.current = batch
    this.log?.push(batch)
    const stopWatching = watchOverdue(this.#tx, steps, commands)
    return () => {
      stopWatching?.()
      this.current = undefined
      batch.ms = performance.now() - batch.since
      if (steps.some(({ plan }) => plan.locks)) this.#tx.engine.events.emit('waited', batch.ms)
    }
  }

  queued(step: Step | undefined): void {
    if (this.current && this.queuedAt) this.current.queuedMs += performance.now() - this.queuedAt.since
    this.queuedAt = step && { step, since: performance.now() }
  }
}
