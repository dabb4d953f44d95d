import { BatchFailure } from '../../database/batch-failure.ts'
import type { Database } from '../../database/database.ts'
import type { Needs } from '../../database/local-settings.ts'
import type { BatchResult, Command } from '../../database/session.ts'
import type { Cells, Spec } from '../../database/sql/spec.ts'
import { bind } from '../../database/sql/statement.ts'
import { variantFor } from '../plan/variants.ts'
import { Row } from '../rows/row.ts'
import type { SentBatch } from './activity.ts'
import { FirstBatch, type Sender, type TimeSpent, timeSpentBy } from './first-batch.ts'
import { Handovers } from './handovers.ts'
import { Batch, Job } from './job.ts'
import { watchOverdue } from './overdue.ts'
import type { TypeChecks } from './type-checks.ts'
import { Waves } from './waves.ts'

/** The transaction, as its queue sees it. */
export interface Owner extends Sender {
  engine: {
    database: Database
    typeChecks: TypeChecks
    /** Sends one statement a round trip. It changes no result, and exists so that a test can show that. */
    unbatched: boolean
    events: { emit(event: 'waited', ms: number): unknown }
  }
  /** Gives a job its row sets, from all that the transaction knows by then. False leaves it out. */
  gather(job: Job, batch: Batch): boolean
  /** Takes in a job's answer. Jobs come in the order in which they were added. */
  record(job: Job, committing: boolean): void
  /** Fails the transaction, and resolves to the error to throw. */
  failed(failure: BatchFailure, batch: SentBatch | undefined): Promise<unknown>
  overdue(job: Job): void
  /** Offers a batch to a group. If none takes it, this resolves to the time that it has waited for one. */
  share(batch: SentBatch, commits: boolean): Promise<BatchResult | number> | undefined
}

/** Jobs wait here, and go to PostgreSQL as one batch when somebody needs a result. */
export class Queue {
  readonly #owner: Owner
  #waiting: Job[] = []
  #sending: Promise<void> | undefined
  #mayRestart = true
  /** Absent until a statement has exports. */
  #handovers: Handovers | undefined
  /** Present on Citus. */
  readonly #waves: Waves | undefined

  constructor(owner: Owner) {
    const { engine, session, activity } = owner
    this.#owner = owner
    this.#waves = engine.database.citus && new Waves(engine.database, session, activity.role)
  }

  get waiting(): readonly Job[] {
    return this.#waiting
  }

  get busy(): boolean {
    return this.#sending !== undefined
  }

  async idle(): Promise<void> {
    await this.#sending?.catch(() => {})
  }

  /** Keeps the first batch from being undone and sent again. */
  forbidRestart(): void {
    this.#mayRestart = false
  }

  add(job: Job): void {
    if (job.statement.exports.length > 0) this.#handovers ??= new Handovers()
    this.#waiting.push(job)
  }

  /** Resolves once every job added so far has its answer. With `commit`, the commit travels with them. */
  async send(commit?: Needs): Promise<void> {
    while (this.#sending) await this.#sending
    const jobs = this.#waiting
    this.#waiting = []
    this.#sending = this.#owner.engine.unbatched
      ? this.#sendEach(jobs, commit)
      : this.#waves
        ? this.#sendWaves(jobs, commit, this.#waves)
        : this.#sendBatch(jobs, commit)
    try {
      await this.#sending
    } finally {
      this.#sending = undefined
    }
  }

  async #sendEach(jobs: Job[], commit: Needs | undefined): Promise<void> {
    for (const job of jobs) await this.#sendBatch([job], undefined)
    if (commit) await this.#sendBatch([], commit)
  }

  async #sendWaves(jobs: Job[], commit: Needs | undefined, waves: Waves): Promise<void> {
    for (let start = 0, end = -1; end < jobs.length; start = end) {
      this.#handovers?.beginBatch()
      try {
        end = waves.endOf(jobs, start, (job, batch) => this.#gatherOne(job, batch))
      } catch (error) {
        throw await this.#owner.failed(new BatchFailure(error), undefined)
      }
      await this.#sendBatch(jobs.slice(start, end), end === jobs.length ? commit : undefined)
    }
  }

  /** `spent` is given if the same jobs have been sent before, with their locks merged. */
  async #sendBatch(queued: Job[], commit: Needs | undefined, spent?: TimeSpent): Promise<void> {
    const owner = this.#owner
    const { session, activity, engine } = owner
    const restarts = this.#mayRestart && session.canRestart
    const jobs = this.#gather(restarts && !spent && !this.#waves ? withMergedLocks(queued) : queued)
    if (jobs.length === 0 && !commit) return
    let batch: SentBatch
    try {
      batch = activity.sending(jobs, this.#commandsFor(jobs))
    } catch (error) {
      throw await owner.failed(new BatchFailure(error), undefined)
    }
    const sharing = owner.share(batch, commit !== undefined)
    const shared = sharing ? await sharing : 0
    const result =
      typeof shared === 'number'
        ? await this.#sendAlone(batch, commit, restarts, spent ?? timeSpentBy(batch, shared))
        : shared
    activity.answered(batch)
    if (jobs.some(({ statement }) => statement.locks)) engine.events.emit('waited', batch.ms)

    if (result instanceof Map) return this.#sendBatch(queued, commit, result)
    if (this.#handovers) for (const job of jobs) this.#handovers.settle(job)
    if (result instanceof BatchFailure) throw await owner.failed(result, batch)
    for (const [index, job] of jobs.entries()) {
      const { table, columns } = job.statement
      for (const cells of result[index] ?? []) job.rows.push(new Row(table, columns, cells as Cells))
      job.state = 'answered'
      owner.record(job, commit !== undefined)
    }
  }

  async #sendAlone(
    batch: SentBatch,
    commit: Needs | undefined,
    restarts: boolean,
    spent: TimeSpent | undefined,
  ): Promise<BatchResult | TimeSpent> {
    const owner = this.#owner
    const { session, engine } = owner
    const stopWatching = watchOverdue(batch, session, engine.database.waits, (job) => owner.overdue(job))
    const mayQueue =
      (spent || restarts) && batch.jobs.some(({ statement, keys }) => statement.locks && keys.length > 0)
    const sending =
      this.#waves && batch.commands[0]?.inSteps
        ? this.#waves.sendInSteps(batch, commit)
        : mayQueue
          ? new FirstBatch(owner, batch, spent).send(commit)
          : session.run(batch.commands, commit)
    const result = await sending.catch((error: unknown) => new BatchFailure(error))
    stopWatching?.()
    return result
  }

  #gather(jobs: Job[]): Job[] {
    const batch = new Batch()
    this.#handovers?.beginBatch()
    for (const job of jobs) if (this.#gatherOne(job, batch)) batch.jobs.push(job)
    return batch.jobs
  }

  #gatherOne(job: Job, batch: Batch): boolean {
    job.carry = job.sets = undefined
    this.#handovers?.gather(job)
    job.state = this.#owner.gather(job, batch) ? 'queued' : 'skipped'
    return job.state === 'queued'
  }

  /** It comes after all are gathered, because a job learns from later ones that it has to carry its answer. */
  #commandsFor(jobs: Job[]): Command[] {
    const { engine, activity } = this.#owner
    const specs: Spec[] = []
    this.#handovers?.beginBatch()
    const commands = jobs.map((job, index): Command => {
      const { statement, deadline } = job
      const { table, timeout, locks, writes, volatile } = statement
      const endsDeadline = deadline !== undefined && !this.#waves && jobs[index + 1]?.deadline === undefined
      job.variant = variantFor(job, endsDeadline, activity.role, engine.database.statements)
      const { spec, compiled } = job.variant
      if (!specs.includes(spec)) specs.push(spec)
      const command = {
        statement: bind(compiled, job),
        table,
        others: compiled.tables,
        computes: compiled.origins.length + compiled.tables.length > 0,
        inBlock: spec.kind === 'runDeferred',
        holds: writes || volatile || locks !== undefined,
        timeout,
        deadline,
        endsDeadline,
      }
      Object.assign(command, this.#handovers?.needsOf(job, compiled))
      return this.#waves?.adapt(job, command) ?? command
    })
    const typeCheck = engine.typeChecks.commandFor(specs, activity.role)
    if (typeCheck) commands.push(typeCheck)
    return commands
  }
}

const isPlainLock = ({ statement, key }: Job) =>
  key !== undefined && statement.onlyWaits && !statement.key && !statement.takes && statement.timeout !== 0

const lockAlike = ({ statement: a }: Job, { statement: b }: Job) =>
  a.table === b.table && a.locks === b.locks && a.timeout === b.timeout

/**
 * The jobs with neighbouring locks made into one statement, if those take the same lock on one table and wait
 * equally long. Such a statement cannot say which row it failed on, so it is only for a batch that can be sent
 * again: with the locks apart, and with the time that they have left.
 */
function withMergedLocks(jobs: Job[]): Job[] {
  const merged: Job[] = []
  for (let at = 0; at < jobs.length; ) {
    const first = jobs[at++] as Job
    const keys = [...first.keys]
    for (
      let next = jobs[at];
      next && isPlainLock(first) && isPlainLock(next) && lockAlike(first, next);
      next = jobs[++at]
    )
      keys.push(...next.keys)
    merged.push(keys.length > first.keys.length ? new Job(first.statement, first.frame, keys, true) : first)
  }
  return merged
}
