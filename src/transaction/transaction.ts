import type { Table } from '../catalog/model.ts'
import type { Principal } from '../database/local-settings.ts'
import { type Outcome, Session } from '../database/session.ts'
import { NONE } from '../locking/manager.ts'
import { initialPlan, type Plan } from '../locking/plan.ts'
import { LockgateError, MisuseError, transactionRequired } from '../support/errors.ts'
import type { Isolation } from '../support/settings.ts'
import { Activity } from './activity.ts'
import { blame } from './blame.ts'
import { queueRaises, settleDues } from './dues.ts'
import type { Engine } from './engine.ts'
import { tooManyRows } from './failures.ts'
import { ManagerHooks } from './manager-hooks.ts'
import { Memory, type Remembered } from './memory.ts'
import { Queue } from './queue.ts'
import type { RowKey } from './row.ts'
import { Shown } from './shown.ts'
import type { Origin } from './step.ts'

export interface TransactionOptions {
  optimistic?: boolean | undefined
  isolation?: Isolation | undefined
  /** A query: it locks nothing, writes nothing and remembers nothing. */
  readOnly?: boolean
  principal?: Principal | undefined
  /** How long the gateway itself lets it idle while it holds a connection. */
  idleLimit?: number
  onHold?(): void
}

/** PostgreSQL's idle timeout is the backstop for a frozen gateway, so it comes a little after the gateway's. */
const BACKSTOP_MS = 2000

/**
 * One transaction: its plan, its memory of rows and its queue of statements. Generated fields and custom
 * resolvers both work through it. After any failure it can only be rolled back.
 */
export class Transaction {
  readonly engine: Engine
  readonly optimistic: boolean
  readonly readOnly: boolean
  readonly plan: Plan
  readonly session: Session
  readonly queue: Queue
  readonly memory = new Memory()
  readonly activity: Activity
  readonly hooks = new ManagerHooks(this)
  readonly shown = new Shown(this)
  readonly afterCommit: (() => unknown)[] = []
  failure: { error: unknown; origin: Origin | undefined } | undefined
  ended = false
  /** It has written or taken a row lock, or has queued a statement that will. */
  hasEffects = false
  /** A queued read will leave rows owing something at the commit. */
  duesPending = false
  /** Redoes what was done before the first batch, if that batch has to start again. */
  onRestart: (() => Promise<void>) | undefined
  readonly #slot: number
  #rowsQueued = 0
  #prepared = false
  #ending: Promise<void> | undefined
  #interruption: Error | undefined
  readonly #waiters = new Set<(reason: Error) => void>()

  constructor(engine: Engine, options: TransactionOptions = {}) {
    const { settings, database, limits, unbatched } = engine
    const { readOnly = false, principal, onHold } = options
    const isolation = readOnly ? 'read committed' : (options.isolation ?? settings.isolation)
    this.engine = engine
    this.readOnly = readOnly
    this.activity = new Activity(this, principal?.role)
    this.optimistic = readOnly || (options.optimistic ?? settings.optimistic)
    this.plan = initialPlan(settings, this.optimistic)
    this.session = new Session(database, {
      isolation,
      readOnly,
      eager: !this.optimistic || isolation !== 'read committed',
      principal,
      idleLimit: Math.min((options.idleLimit ?? limits.transactionTime) + BACKSTOP_MS, 2 ** 31 - 1),
      onHold,
    })
    this.queue = new Queue({
      session: this.session,
      database,
      role: principal?.role,
      unbatched,
      blame: async (cause, step) => this.fail(await blame(this, cause, step), step?.plan.origin),
      queues: engine.rowQueues,
      onSend: (steps, commands) => this.activity.sending(steps, commands),
      onQueued: (step) => this.activity.queued(step),
      resume: async () => this.onRestart?.(),
    })
    this.#slot = engine.running.add(this)
  }

  get outcome(): Outcome {
    return this.session.outcome
  }

  get rowsLeft(): number {
    return this.engine.limits.rowsPerTransaction - this.memory.size - this.#rowsQueued
  }

  /** Counts rows that are about to be queued against the limit. */
  expectRows(count: number): void {
    if (count > this.rowsLeft) throw tooManyRows(this.engine.limits.rowsPerTransaction)
    this.#rowsQueued += count
  }

  requireUsable(): void {
    if (this.ended)
      throw new MisuseError('This transaction has ended. Await every call on tx before you return.')
    if (this.failure) throw this.failure.error
  }

  requireWritable(what: string): void {
    if (this.readOnly) throw transactionRequired(what)
  }

  /** The version first seen of a row that is now missing, if somebody else's delete is a conflict for it. */
  vanished(table: Table, key: RowKey, isChecked: (row: Remembered) => boolean): string | undefined {
    const row = this.memory.named(table, key)
    return row && !row.verified && (row.owesCheck || isChecked(row)) ? row.seen : undefined
  }

  /** Records the first failure, which is the one that the transaction ends with, and returns it. */
  fail(error: unknown, origin?: Origin): unknown {
    this.failure ??= { error, origin }
    return this.failure.error
  }

  /** Sends what is queued. */
  async send(): Promise<void> {
    this.requireUsable()
    this.duesPending = false
    await this.queue.send()
    this.#rowsQueued = 0
    if (this.rowsLeft < 0) throw this.fail(tooManyRows(this.engine.limits.rowsPerTransaction))
  }

  /** Queues all that has to happen before the commit. */
  async prepareCommit(): Promise<void> {
    this.requireUsable()
    if (this.#prepared) return
    this.#prepared = true
    await settleDues(this)
    await queueRaises(this)
    this.shown.queueFinalReads(true)
  }

  /** Commits, in one round trip with whatever is still queued. */
  async commit(): Promise<void> {
    await this.prepareCommit()
    this.requireUsable()
    this.ended = true
    await this.queue.send({ timeout: this.plan.timeout })
  }

  /** Stops the work in progress, which then fails with `reason`. */
  interrupt(reason: Error): void {
    this.#interruption ??= reason
    this.session.interrupt(reason)
    // A statement in flight gives its own answer, which may yet be a commit.
    void this.queue.idle().then(() => {
      if (this.outcome !== 'COMMITTED') for (const stop of this.#waiters) stop(reason)
    })
  }

  /** Waits for user code, which might never return. */
  unlessInterrupted<T>(work: T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#interruption && this.outcome !== 'COMMITTED') reject(this.#interruption)
      this.#waiters.add(reject)
      void Promise.resolve(work)
        .then(resolve, reject)
        .finally(() => this.#waiters.delete(reject))
    })
  }

  /** Rolls back unless it has committed, and gives back all that it holds. It never throws. */
  end(): Promise<void> {
    this.#ending ??= this.#end()
    return this.#ending
  }

  async #end(): Promise<void> {
    this.ended = true
    if (this.outcome === 'OPEN')
      this.session.interrupt(new MisuseError('This transaction has been rolled back.'))
    await this.session.rollback()
    await this.hooks.release()
    this.session.release()
    this.plan.read = this.plan.write = NONE
    this.engine.running.remove(this.#slot)
    const error = this.failure?.error
    if (!this.readOnly)
      this.engine.events.emit('ended', this.outcome, error instanceof LockgateError ? error.code : undefined)
    for (const hook of this.outcome === 'COMMITTED' ? this.afterCommit : []) {
      // The hooks run on their own, so that none can delay or change the reply.
      void (async () => hook())().catch((err: unknown) => {
        this.engine.logger.error(
          { channel: 'runtime', err },
          'An afterCommit hook failed. The commit stands.',
        )
      })
    }
  }
}
