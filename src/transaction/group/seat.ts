import type { Table } from '../../catalog/model.ts'
import { BatchFailure } from '../../database/batch-failure.ts'
import type { Principal } from '../../database/local-settings.ts'
import type { BatchResult, Command, Session } from '../../database/session.ts'
import { MisuseError } from '../../support/errors.ts'
import type { Activity, SentBatch } from '../send/activity.ts'
import type { Groups } from './groups.ts'
import { Member, type Verdict } from './member.ts'
import { obstacleIn, type Reason } from './obstacles.ts'

/** A transaction's first batch, and what the transaction knows of it. */
export interface Application {
  batch: SentBatch
  /** The commit travels with it. */
  commits: boolean
  hasSideEffects: boolean
  /** The gateway has no other transaction. */
  isOnlyOne: boolean
  /** The tables whose versions the reply shows. */
  shown: Table[]
  session: Session
  activity: Activity
}

const STARTS_AGAIN = new BatchFailure(new MisuseError('This attempt gives way to one that runs alone.'))

/**
 * One request's chance of a place in a group. If it gets none, its batch is sent as any other is. A request with an
 * `Idempotency-Key` takes its key in another way then, so it starts again with a new transaction.
 */
export class Seat {
  readonly #groups: Groups
  readonly #principal: Principal | undefined
  #takeKey: Command | undefined
  #member: Member | undefined
  #alone: Reason | undefined
  #groupSize: number | undefined
  #isSettled = false
  #waited = 0

  constructor(groups: Groups, principal: Principal | undefined, obstacle: Reason | undefined) {
    this.#groups = groups
    this.#principal = principal
    this.#alone = obstacle
  }

  /** Why it runs alone, if it does. */
  get alone(): Reason | undefined {
    return this.#alone
  }

  get groupSize(): number | undefined {
    return this.#groupSize
  }

  /** How long it had waited for a group before it ran alone. That counts against its lock timeouts. */
  get waited(): number {
    return this.#waited
  }

  /** Has the group take a key along with the request's statements. */
  bringKey(takeKey: Command): void {
    this.#takeKey = takeKey
  }

  /** For an attempt that brought a key, and has failed. True if nothing came of it, and another is to follow alone. */
  giveUp(): boolean {
    if (this.#isSettled) return false
    this.#member?.reply(undefined)
    this.#takeKey = undefined
    this.#alone ??= 'error'
    return true
  }

  /** Undefined if the batch is to be sent alone. */
  async apply({
    batch,
    commits,
    hasSideEffects,
    isOnlyOne,
    shown,
    session,
    activity,
  }: Application): Promise<BatchResult | undefined> {
    this.#alone ??= !commits
      ? 'several round trips'
      : hasSideEffects
        ? 'side effects'
        : obstacleIn(batch, shown)
    if (isOnlyOne && !this.#takeKey) this.#alone ??= 'no company'
    if (this.#alone) return this.#takeKey && STARTS_AGAIN
    const member = new Member({
      batch,
      principal: this.#principal,
      takeKey: this.#takeKey,
      showsXmin: shown.some(({ version }) => version.withXmin),
      showsVersions: shown.length > 0,
      onWait: (job) => activity.queued(job),
    })
    this.#member = member
    const verdict = member.verdict()
    this.#groups.add(member)
    const result = this.#accept(await session.wait(verdict), session)
    if (activity.queuedAt) activity.queued(undefined)
    if (!result) this.#waited = performance.now() - batch.since
    return result ?? (this.#takeKey && STARTS_AGAIN)
  }

  /** Hands the group the statement that stores the reply, and waits for its commit. */
  async commitWith(store: Command, session: Session): Promise<BatchResult> {
    const member = this.#member as Member
    const verdict = member.verdict()
    member.reply(store)
    return this.#accept(await session.wait(verdict), session) ?? STARTS_AGAIN
  }

  #accept(verdict: Verdict, session: Session): BatchResult | undefined {
    this.#alone = 'alone' in verdict ? verdict.alone : undefined
    this.#groupSize = 'alone' in verdict ? undefined : verdict.groupSize
    if ('alone' in verdict) return undefined
    this.#isSettled = verdict.outcome !== 'OPEN'
    session.adopt(verdict.outcome)
    return verdict.result
  }

  /** Call it when the request's attempt is over. `gotThrough` is false if it may never have had its locks. */
  leave(gotThrough: boolean): void {
    if (this.#member) this.#groups.leave(this.#member, gotThrough)
  }
}
