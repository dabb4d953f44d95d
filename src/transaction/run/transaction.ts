import type { Column, Table } from '../../catalog/model.ts'
import type { Principal } from '../../database/local-settings.ts'
import { type Outcome, Session } from '../../database/session.ts'
import { type FetchPlan, initialPlan } from '../../locking/fetch-plan.ts'
import { NONE } from '../../locking/manager.ts'
import { LockgateError, MisuseError, transactionRequired } from '../../support/errors.ts'
import type { Isolation } from '../../support/settings.ts'
import type { Seat } from '../group/seat.ts'
import type { Situation } from '../plan/planner.ts'
import type { Origin, Step } from '../plan/steps.ts'
import type { Row, RowState } from '../rows/row.ts'
import { Activity } from '../send/activity.ts'
import type { Frame } from '../send/job.ts'
import type { EngineOf } from './engine.ts'
import { ManagerHooks } from './manager-hooks.ts'
import { Runner } from './runner.ts'
import type { Failure } from './status.ts'
import { Workspace } from './workspace.ts'

export type Engine = EngineOf<Transaction>

export interface TransactionOptions {
  optimistic?: boolean | undefined
  isolation?: Isolation | undefined
  /** A query: it locks nothing, writes nothing and remembers nothing. */
  readOnly?: boolean
  principal?: Principal | undefined
  /** How long the gateway itself lets it idle while it holds a connection. */
  idleLimit?: number
  onHold?(): Error | undefined
  /** Its request's chance of a place in a group. */
  seat?: Seat | undefined
}

/** PostgreSQL's idle timeout is the backstop for a frozen gateway, so it comes a little after the gateway's. */
const BACKSTOP_MS = 2000

/**
 * One transaction. Generated fields and custom resolvers both work through it: they `run` plans, `send` what
 * those have queued, and `commit`. After any failure it can only `end`, which rolls it back.
 */
export class Transaction implements Situation {
  readonly engine: Engine
  readonly optimistic: boolean
  readonly readOnly: boolean
  readonly session: Session
  readonly activity: Activity
  readonly #work: Workspace
  readonly #runner: Runner
  readonly #hooks: ManagerHooks | undefined
  readonly #slot: number
  #afterCommit: (() => unknown)[] | undefined
  #prepared = false
  #isDiscarded = false
  #ending: Promise<void> | undefined

  constructor(engine: Engine, options: TransactionOptions = {}) {
    const { settings, database, limits, manager } = engine
    const { readOnly = false, principal, onHold } = options
    const isolation = readOnly ? 'read committed' : (options.isolation ?? settings.isolation)
    const optimistic = readOnly || (options.optimistic ?? settings.optimistic)
    this.engine = engine
    this.readOnly = readOnly
    this.optimistic = optimistic
    this.activity = new Activity(principal?.role)
    this.session = new Session(database, {
      isolation,
      readOnly,
      eager: !optimistic || isolation !== 'read committed',
      principal,
      idleLimit: Math.min((options.idleLimit ?? limits.transactionTime) + BACKSTOP_MS, 2 ** 31 - 1),
      onHold,
    })
    this.#work = new Workspace(
      engine,
      this.session,
      this.activity,
      optimistic,
      initialPlan(settings, optimistic),
      options.seat,
    )
    this.#hooks = manager.acquire && new ManagerHooks(this.#work, () => engine.handleFor(this))
    this.#runner = new Runner(this.#work, this.#hooks)
    this.#slot = engine.running.add(this)
  }

  get outcome(): Outcome {
    return this.session.outcome
  }

  get failure(): Failure | undefined {
    return this.#work.status.failure
  }

  /** Its commit or its rollback has been sent. */
  get ended(): boolean {
    return this.#work.status.ended
  }

  get fetchPlan(): FetchPlan {
    return this.#work.fetchPlan
  }

  /** How often it has locked or written a row. */
  get locksTaken(): number {
    return this.#work.memory.locksTaken
  }

  /** It has ended, and only its manager's `release` is still at work. */
  get isReleasing(): boolean {
    return this.#hooks?.onlyReleasing ?? false
  }

  stateOf(row: Row): Readonly<RowState> | undefined {
    return this.#work.memory.peek(row)
  }

  heldRows(): Readonly<RowState>[] {
    const { memory } = this.#work
    return [...memory.tables]
      .flatMap((table) => memory.of(table))
      .filter((row) => row.level !== NONE || row.heldAt)
  }

  requireUsable(): void {
    this.#work.status.requireUsable()
  }

  setFetchPlan(plan: FetchPlan): void {
    this.#work.setFetchPlan(plan)
  }

  /** Queues a plan's statements. Their rows are in `frame` after the next `send` or `commit`. */
  run(steps: Step[], frame: Frame): Promise<void> {
    return this.#runner.run(steps, frame)
  }

  send(): Promise<void> {
    return this.#work.send()
  }

  /** Makes way for a statement of a user's own, of which the locking rules see nothing. */
  async beforeOwnStatement(purpose: 'read' | 'write' | 'lockManager'): Promise<void> {
    const work = this.#work
    if (!this.readOnly && purpose !== 'lockManager') {
      work.noteEffects()
      if (purpose === 'write') await this.#runner.beforeSideEffects()
    }
    // A first batch may have to be undone, so none may be under way as the statement joins the transaction.
    do await work.send()
    while (work.queue.busy)
  }

  /** Notes that a reply shows the versions of these rows, beside these columns. */
  show(table: Table, columns: Column[], rows: Row[]): void {
    this.#work.shown.add(table, columns, [], rows)
  }

  /** The same for rows that user code has got, which a later transaction may be given with this one's `xmin`. */
  handOut(table: Table, columns: Column[], rows: Row[]): void {
    if (this.#work.hasEffects && table.version.withXmin && table.key.length > 0)
      this.show(table, columns, rows)
  }

  onRestart(resume: (() => Promise<unknown>) | false): void {
    this.#work.onRestart(resume)
  }

  afterCommit(hook: () => unknown): void {
    if (this.readOnly) throw transactionRequired('afterCommit')
    this.#afterCommit ??= []
    this.#afterCommit.push(hook)
  }

  /** Ends a request that leaves the transaction open. `finish` completes its reply, and returns the rows shown. */
  async pause(finish: () => Iterable<RowState>): Promise<void> {
    const { shown } = this.#work
    shown.queueFinalReads(false)
    await this.send()
    shown.endRequest(finish())
  }

  /** Queues all that has to happen before the commit. */
  async prepareCommit(): Promise<void> {
    this.requireUsable()
    if (this.#prepared) return
    this.#prepared = true
    await this.#runner.prepareCommit()
  }

  /** Commits, in one round trip with whatever is still queued. `send` does that in some other way. */
  async commit(send?: () => Promise<unknown>): Promise<void> {
    const { status, queue } = this.#work
    await this.prepareCommit()
    status.requireUsable()
    status.end()
    await (send ? send() : queue.send({ timeout: this.fetchPlan.timeout }))
  }

  /** Records the first failure, which is the one that the transaction ends with, and returns it. */
  fail(error: unknown, origin?: Origin): unknown {
    return this.#work.status.fail(error, origin)
  }

  /** Stops the work in progress, which then fails with `reason`. */
  interrupt(reason: Error): void {
    this.#work.interrupt(reason)
  }

  /** Waits for user code, which might never return. */
  unlessInterrupted<T>(work: T | Promise<T>): Promise<T> {
    return this.#work.status.unlessInterrupted(work)
  }

  /** Rolls back unless it has committed, and gives back all that it holds. It never throws. */
  end(): Promise<void> {
    this.#ending ??= this.#end()
    return this.#ending
  }

  /** Ends it as an attempt that never was, because another takes its place. */
  discard(): Promise<void> {
    this.#isDiscarded = true
    return this.end()
  }

  async #end(): Promise<void> {
    const { session, engine } = this
    this.#work.status.end()
    if (this.outcome === 'OPEN') session.interrupt(ROLLED_BACK)
    if (this.outcome !== 'COMMITTED') await session.rollback()
    if (this.#hooks) await this.#hooks.release()
    session.release()
    this.setFetchPlan({ read: NONE, write: NONE, timeout: this.fetchPlan.timeout })
    engine.running.remove(this.#slot)
    const error = this.failure?.error
    if (!this.readOnly && !this.#isDiscarded)
      engine.events.emit('ended', this.outcome, error instanceof LockgateError ? error.code : undefined)
    for (const hook of (this.outcome === 'COMMITTED' && this.#afterCommit) || []) {
      // The hooks run on their own, so that none can delay or change the reply.
      void (async () => hook())().catch((err: unknown) => {
        engine.logger.error({ channel: 'runtime', err }, 'An afterCommit hook failed. The commit stands.')
      })
    }
  }
}

/** Every query ends with this, so it is made only once. */
const ROLLED_BACK = new MisuseError('This transaction has been rolled back.')
