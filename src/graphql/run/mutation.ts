import { GraphQLError } from 'graphql'
import { overridden } from '../../locking/plan.ts'
import { badInput, LockgateError } from '../../support/errors.ts'
import { stringifyExact } from '../../support/exact-json.ts'
import type { Engine } from '../../transaction/engine.ts'
import { type Idempotency, Replay, type Ticket } from '../../transaction/idempotency.ts'
import type { OpenTransaction, OpenTransactions } from '../../transaction/open.ts'
import { backOff, isWorthRetrying } from '../../transaction/retry.ts'
import { Transaction } from '../../transaction/transaction.ts'
import { completeRoot, correctVersions } from './complete.ts'
import { errorsFor, type Fault, faultsOf } from './errors.ts'
import { type Intent, intentOf } from './intent.ts'
import { type Reply, refusal, replayed } from './reply.ts'
import { describeOpened } from './root-fields.ts'
import { type Request, Run } from './run.ts'
import { FieldErrors, runSegments } from './segments.ts'
import { Trace } from './trace.ts'
import { Watch } from './watch.ts'

export interface Services {
  engine: Engine
  open: OpenTransactions
  idempotency: Idempotency
}

/** One mutation request, from its headers to its reply. */
export class Mutation {
  readonly #services: Services
  readonly #request: Request
  #open: OpenTransaction | undefined
  #ticket: Ticket | undefined
  #trace: Trace | undefined
  #attempts = 0

  constructor(services: Services, request: Request) {
    this.#services = services
    this.#request = request
  }

  async run(): Promise<Reply> {
    const { engine, open, idempotency } = this.#services
    const { operation, variables, caller, transactionId, idempotencyKey } = this.#request
    try {
      if (transactionId !== undefined) this.#open = await open.join(transactionId, caller, this.#request)
      if (this.#request.traced) this.#trace = this.#allowedTrace()
      const intent = intentOf(engine, this.#request)
      const { optimistic, isolation, idleTimeout } = intent
      if (intent.tree.begin)
        this.#open = open.begin(caller, { optimistic, isolation, principal: caller.principal }, idleTimeout)
      if (idempotencyKey !== undefined) {
        const text = operation.document.loc?.source.body
        this.#ticket = await idempotency.ticket(idempotencyKey, caller, [
          text,
          operation.node.name?.value,
          variables,
        ])
      }
      const reply = await this.#runAttempts(intent)
      return this.#trace ? { ...reply, extensions: { ...reply.extensions, trace: this.#trace } } : reply
    } catch (error) {
      const unknown = error instanceof LockgateError && error.code === 'TRANSACTION_NOT_FOUND'
      const cause = error instanceof GraphQLError ? badInput(error.message) : error
      return refusal(cause, engine.logger, unknown ? 'UNKNOWN' : (this.#open?.tx.outcome ?? 'ROLLED_BACK'))
    } finally {
      this.#ticket?.end()
      if (this.#open) open.leave(this.#open)
    }
  }

  #allowedTrace(): Trace {
    if (this.#request.mayTrace) return new Trace()
    throw new LockgateError(
      'FORBIDDEN',
      'Lockgate-Trace needs the role in auth.adminRole, or "playground: true" in the config. Leave the header out.',
    )
  }

  async #runAttempts(intent: Intent): Promise<Reply> {
    const { engine } = this.#services
    const { optimistic, isolation, retries = engine.settings.retries } = intent
    const watch = new Watch(this.#request, engine.limits.transactionTime)
    try {
      for (;;) {
        this.#attempts++
        const tx =
          this.#open?.tx ??
          new Transaction(engine, { optimistic, isolation, principal: this.#request.caller.principal })
        watch.follow(tx)
        const run = this.#newRun(intent, tx)
        const traced = this.#trace?.follow(tx)
        let thrown: unknown
        try {
          const reply = await this.#attempt(run, intent)
          if (tx.outcome !== 'OPEN' || !this.#open) await tx.end()
          traced?.()
          return reply
        } catch (error) {
          thrown = error
        } finally {
          run.live = false
        }
        const faults = faultsOf(thrown, tx)
        await tx.end()
        const error = faults[0]?.error
        traced?.(error instanceof Replay ? undefined : error)
        if (error instanceof Replay) return replayed(error.reply)
        const mayRepeat =
          intent.selfContained && run.repeatable && tx.outcome === 'ROLLED_BACK' && !watch.reason
        if (!mayRepeat || this.#attempts > retries || !isWorthRetrying(error))
          return this.#failure(run, thrown, faults)
        await backOff(engine, this.#attempts)
      }
    } finally {
      watch.stop()
    }
  }

  #newRun({ variables, commits, lock, tree }: Intent, tx: Transaction): Run {
    const open = this.#open
    if (open) open.committing = commits
    tx.activity.label = this.#request.operation.node.name?.value ?? tx.activity.label
    const opened = open && tree.begin && { open, idleLimit: () => this.#services.open.idleLimit(open) }
    return new Run({ request: this.#request, tx, variables, commits, lock, opened })
  }

  async #attempt(run: Run, { tree, lock, commits }: Intent): Promise<Reply> {
    const { tx } = run
    const ticket = this.#ticket
    if (ticket) await ticket.take(tx)
    if (tree.rollback && [...tree.byKey.values()].filter(({ field }) => field).length > 1) {
      throw badInput(
        'rollbackTransaction must be the only field, because a reply never shows data that was rolled back.',
      )
    }
    const before = { ...tx.plan }
    if (lock) Object.assign(tx.plan, overridden(before, lock))
    await runSegments(run, tree, commits && !ticket)

    if (tree.rollback) await tx.end()
    else if (ticket) {
      await tx.prepareCommit()
      await tx.send()
      correctVersions(run)
      await ticket.commit(tx, stringifyExact(this.#reply(run.data, 'COMMITTED')))
    } else if (commits) {
      if (!tx.ended) await tx.commit()
      correctVersions(run)
    } else await this.#leaveOpen(run, before)
    return this.#reply(run.data, tx.outcome)
  }

  async #leaveOpen(run: Run, before: Transaction['plan']): Promise<void> {
    const { tx, options } = run
    tx.shown.queueFinalReads(false)
    await tx.send()
    correctVersions(run)
    tx.shown.endRequest(run.versions.rows)
    // An operation's `@lock` lasts for its request.
    for (const part of ['read', 'write', 'timeout'] as const)
      if (options.lock?.[part] !== undefined) tx.plan[part] = before[part]
    // When it expires depends on whether the rest of the request took a connection.
    const begin = options.opened && run.operation.tree(run.variables.values).begin
    if (!begin || begin.custom) return
    run.values.set(begin.key, describeOpened(run))
    run.data[begin.key] = completeRoot(run, begin)
  }

  /** A reply never shows data that was rolled back. After a commit it shows what could be completed. */
  #failure(run: Run, thrown: unknown, faults: Fault[]): Reply {
    const { outcome, engine } = run.tx
    const committed = outcome === 'COMMITTED'
    if (committed) correctVersions(run)
    const data = committed && thrown instanceof FieldErrors ? thrown.data : null
    return { ...this.#reply(data ?? null, outcome), errors: errorsFor(faults, engine.logger, committed) }
  }

  #reply(data: Reply['data'], status: Transaction['outcome']): Reply {
    return { data, extensions: { transaction: { status, attempts: this.#attempts } } }
  }
}
