import type { BatchFailure } from '../../database/batch-failure.ts'
import type { BatchResult, Session } from '../../database/session.ts'
import type { FetchPlan } from '../../locking/fetch-plan.ts'
import type { Seat } from '../group/seat.ts'
import type { Statement } from '../plan/steps.ts'
import { lockTimeout, tooManyRows } from '../rows/errors.ts'
import type { RowKey } from '../rows/key.ts'
import { Memory } from '../rows/memory.ts'
import type { Activity, SentBatch } from '../send/activity.ts'
import { explain } from '../send/explain.ts'
import { type Batch, Frame, Job } from '../send/job.ts'
import { type Owner, Queue } from '../send/queue.ts'
import type { RowQueues } from '../send/row-queues.ts'
import type { Resources } from './engine.ts'
import { gather } from './gather.ts'
import { record } from './record.ts'
import { Shown } from './shown.ts'
import { Status } from './status.ts'

/** The inside of a transaction, on which its steps work: the rows that it has met, and the jobs that it has queued. */
export class Workspace implements Owner {
  readonly engine: Resources
  readonly session: Session
  readonly activity: Activity
  readonly rowQueues: RowQueues
  readonly status: Status
  readonly optimistic: boolean
  readonly memory = new Memory()
  readonly queue: Queue
  readonly shown: Shown = new Shown(this)
  #fetchPlan: FetchPlan
  #hasEffects = false
  #awaitsLookUps = false
  #resume: Owner['resume'] | undefined
  #rowsQueued = 0
  /** Present until the first batch, in a transaction that may share its commit. */
  #seat: Seat | undefined

  constructor(
    engine: Resources,
    session: Session,
    activity: Activity,
    optimistic: boolean,
    fetchPlan: FetchPlan,
    seat: Seat | undefined,
  ) {
    this.#seat = seat
    this.engine = engine
    this.session = session
    this.activity = activity
    this.rowQueues = engine.rowQueues
    this.queue = new Queue(this)
    this.status = new Status(session)
    this.optimistic = optimistic
    this.#fetchPlan = fetchPlan
  }

  get fetchPlan(): FetchPlan {
    return this.#fetchPlan
  }

  /** It has written or taken a row lock, or has queued a statement that will. */
  get hasEffects(): boolean {
    return this.#hasEffects
  }

  /** A queued read will give the commit rows to check or to raise. */
  get awaitsLookUps(): boolean {
    return this.#awaitsLookUps
  }

  get #rowsLeft(): number {
    return this.engine.limits.rowsPerTransaction - this.memory.size - this.#rowsQueued
  }

  setFetchPlan(plan: FetchPlan): void {
    this.#fetchPlan = plan
  }

  noteEffects(): void {
    this.#hasEffects = true
  }

  awaitLookUps(): void {
    this.#awaitsLookUps = true
  }

  /** Says what to redo if the first batch is undone in order to queue for a row. `false` forbids that. */
  onRestart(resume: Owner['resume'] | false): void {
    if (resume) this.#resume = resume
    else this.queue.forbidRestart()
  }

  resume(): Promise<unknown> | undefined {
    return this.#resume?.()
  }

  /** Counts rows that are about to be queued against the limit. */
  expectRows(count: number): void {
    if (count > this.#rowsLeft) throw tooManyRows(this.engine.limits.rowsPerTransaction)
    this.#rowsQueued += count
  }

  add(statement: Statement, frame = new Frame(), keys?: RowKey[]): Job {
    const job = new Job(statement, frame, keys)
    frame.jobs.set(statement, job)
    this.queue.add(job)
    return job
  }

  /** Sends what is queued. */
  async send(): Promise<void> {
    this.status.requireUsable()
    this.#awaitsLookUps = false
    await this.queue.send()
    this.#rowsQueued = 0
    if (this.#rowsLeft < 0) throw this.status.fail(tooManyRows(this.engine.limits.rowsPerTransaction))
  }

  interrupt(reason: Error): void {
    this.status.interrupt(reason, this.queue.idle())
  }

  share(batch: SentBatch, commits: boolean): Promise<BatchResult | number> | undefined {
    const { shown, session, activity } = this
    const seat = this.#seat
    this.#seat = undefined
    return seat
      ?.apply({
        batch,
        commits,
        hasSideEffects: shown.hadSideEffects,
        isOnlyOne: this.engine.running.size === 1,
        shown: shown.tables,
        session,
        activity,
      })
      .then((result) => result ?? seat.waited)
  }

  gather(job: Job, batch: Batch): boolean {
    return gather(this.memory, this.#rowsLeft, job, batch)
  }

  record(job: Job, committing: boolean): void {
    if (job.statement.effect?.kind === 'final') this.shown.noteFinal(job.rows)
    else record(this.memory, this.engine.levels, job, committing)
  }

  async failed(failure: BatchFailure, batch: SentBatch | undefined): Promise<unknown> {
    const { error, origin } = await explain(this, failure, batch)
    return this.status.fail(error, origin)
  }

  overdue({ statement: { table, timeout }, origin }: Job): void {
    this.interrupt(this.status.fail(lockTimeout(table, undefined, timeout), origin) as Error)
  }
}
