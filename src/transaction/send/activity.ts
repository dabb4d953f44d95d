import type { Command } from '../../database/session.ts'
import type { LockgateError } from '../../support/errors.ts'
import type { Job } from './job.ts'

/** One batch of a transaction, as it went. */
export interface SentBatch {
  jobs: Job[]
  commands: Command[]
  /** By `performance.now()`. */
  since: number
  ms: number
  /** The part of that time which it spent in the gateway's queue for a row. */
  queuedMs: number
  /** When PostgreSQL was last asked, it was at work and not waiting for a lock. */
  working: boolean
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
  /** The job of that batch for whose row it is queueing in the gateway. */
  queuedAt: { job: Job; since: number } | undefined
  /** Collects the batches, while somebody wants a trace. */
  log: SentBatch[] | undefined
  readonly #serial = ++serials

  constructor(role: string | undefined) {
    this.role = role
  }

  /** Tells it from the others, and is too short to join it with. */
  get id(): string {
    const id = this.open?.id
    return id ? id.slice(0, id.indexOf('.') + 1 + RANDOM_CHARACTERS_SHOWN) : `request-${this.#serial}`
  }

  sending(jobs: Job[], commands: Command[]): SentBatch {
    this.current = { jobs, commands, since: performance.now(), ms: 0, queuedMs: 0, working: false }
    this.log?.push(this.current)
    return this.current
  }

  queued(job: Job | undefined): void {
    if (this.current && this.queuedAt) this.current.queuedMs += performance.now() - this.queuedAt.since
    this.queuedAt = job && { job, since: performance.now() }
  }

  answered(batch: SentBatch): void {
    batch.ms = performance.now() - batch.since
    this.current = undefined
  }
}
