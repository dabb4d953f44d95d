import type { Command } from '../database/session.ts'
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
}

/** What a transaction is doing now, for those who watch: the metrics, the view of locks, and a trace. */
export class Activity {
  readonly beganAt = Date.now()
  /** The batch that PostgreSQL has not answered yet. */
  current: SentBatch | undefined
  /** The step of that batch for whose row it is queueing in the gateway. */
  queuedAt: { step: Step; since: number } | undefined
  /** Collects the batches, while somebody wants a trace. */
  log: SentBatch[] | undefined
  readonly #tx: Transaction

  constructor(tx: Transaction) {
    this.#tx = tx
  }

  sending(steps: Step[], commands: Command[]): () => void {
    const batch = { steps, commands, since: performance.now(), ms: 0, queuedMs: 0 }
    this.current = batch
    this.log?.push(batch)
    return () => {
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
