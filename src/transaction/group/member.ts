import { BatchFailure, commitOverdue } from '../../database/batch-failure.ts'
import type { Principal } from '../../database/local-settings.ts'
import type { BatchResult, Command, Outcome } from '../../database/session.ts'
import type { SentBatch } from '../send/activity.ts'
import type { Job } from '../send/job.ts'
import type { Reason } from './obstacles.ts'
import { type NeededRow, rowsNeededBy } from './rows.ts'

/** What has become of a member's batch. The outcome is `OPEN` while the group waits for its reply to store. */
export type Verdict = { result: BatchResult; outcome: Outcome; groupSize: number } | { alone: Reason }

/** How long a member that has been interrupted still waits to hear what has become of its group. */
const GRACE_MS = 1000

interface Offer {
  batch: SentBatch
  principal: Principal | undefined
  /** Takes its `Idempotency-Key`, if it has one. */
  takeKey: Command | undefined
  /** Its reply has a version that is an `xmin`. */
  showsXmin: boolean
  /** Its reply has any version. */
  showsVersions: boolean
  /** Is told the job for whose row it waits in the gateway, while it does. */
  onWait(job: Job | undefined): unknown
}

/** One request's whole transaction, as a single batch that may share a commit. */
export class Member {
  readonly offer: Offer
  readonly rows: NeededRow[]
  /** It would leave something behind if it committed. */
  readonly writes: boolean
  /** When the shortest of its lock timeouts runs out, by `performance.now()`. */
  readonly expiresAt: number
  /** How many groups it has been in that did not get their locks. */
  setbacks = 0
  #onReply: ((store: Command | undefined) => void) | undefined
  #sent = false
  #awaited: NeededRow | undefined
  #interrupted = false
  #resolve: ((verdict: Verdict) => void) | undefined
  #grace: NodeJS.Timeout | undefined
  /** Is called if it stops waiting for a group that is under way. */
  #onAbandon: (() => unknown) | undefined

  constructor(offer: Offer) {
    const { jobs, since } = offer.batch
    this.offer = offer
    this.rows = rowsNeededBy(offer.batch)
    this.writes = offer.takeKey !== undefined || jobs.some(({ statement }) => statement.writes)
    let timeout = Infinity
    for (const { statement } of jobs)
      if (statement.timeout >= 0) timeout = Math.min(timeout, statement.timeout)
    this.expiresAt = since + timeout
  }

  /** Somebody is waiting for its verdict. */
  get isWaiting(): boolean {
    return this.#resolve !== undefined
  }

  /** It is waiting in the gateway for a row. */
  get isBlocked(): boolean {
    return this.#awaited !== undefined
  }

  waitFor(row: NeededRow | undefined): void {
    if (row !== this.#awaited) this.offer.onWait(row?.job)
    this.#awaited = row
  }

  /** Its next verdict. To cancel that takes it out of the queue, and never disturbs a group. */
  verdict(): Promise<Verdict> & { cancel(): void } {
    const verdict = new Promise<Verdict>((resolve) => {
      this.#resolve = resolve
    })
    return Object.assign(verdict, { cancel: () => this.#interrupt() })
  }

  tell(verdict: Verdict): void {
    clearTimeout(this.#grace)
    this.#grace = undefined
    this.#resolve?.(verdict)
    this.#resolve = undefined
  }

  /** Gives it its answers ahead of the commit. Resolves to the statement that stores its reply, unless it gives up. */
  async askForReply(verdict: Verdict): Promise<Command | undefined> {
    if (!this.isWaiting) return undefined
    return new Promise((resolve) => {
      this.#onReply = resolve
      this.tell(verdict)
    })
  }

  reply(store: Command | undefined): void {
    this.#onReply?.(store)
  }

  /** Its statements are on their way, and may commit. */
  markSent(onAbandon: () => unknown): void {
    this.#onAbandon = onAbandon
    this.#sent = true
  }

  /** Its statements have been rolled back, and may be sent again. */
  markUndone(): void {
    this.#sent = false
    if (this.#interrupted) this.#interrupt()
  }

  #interrupt(): void {
    this.#interrupted = true
    if (!this.#sent) this.tell({ alone: 'interrupted' })
    else
      this.#grace ??= setTimeout(() => {
        this.tell({ result: new BatchFailure(commitOverdue()), outcome: 'UNKNOWN', groupSize: 0 })
        this.#onAbandon?.()
      }, GRACE_MS)
  }
}
