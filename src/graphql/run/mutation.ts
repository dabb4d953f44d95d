import { GraphQLError } from 'graphql'
import type { Outcome } from '../../database/session.ts'
import { overridden } from '../../locking/fetch-plan.ts'
import { badInput, LockgateError } from '../../support/errors.ts'
import { stringifyExact } from '../../support/exact-json.ts'
import type { Reason } from '../../transaction/group/obstacles.ts'
import { Seat } from '../../transaction/group/seat.ts'
import { type Attempt, runAttempts } from '../../transaction/lifecycle/attempts.ts'
import type { Idempotency, Ticket } from '../../transaction/lifecycle/idempotency.ts'
import type { OpenTransaction, OpenTransactions } from '../../transaction/lifecycle/open.ts'
import { type Engine, Transaction, type TransactionOptions } from '../../transaction/run/transaction.ts'
import type { SentVariables } from '../arguments/variables.ts'
import type { PlanCache } from '../plan/cache.ts'
import { type Outline, outlineFor } from '../plan/outline.ts'
import { completerOf } from '../plan/reply.ts'
import { concealed } from './conceal.ts'
import { errorsFor, type Fault, faultsOf } from './errors.ts'
import { Exports } from './exports.ts'
import { type Reply, refusal, replayed } from './reply.ts'
import { type Request, Run } from './run.ts'
import { FieldErrors, runSegments } from './segments.ts'
import { Trace } from './trace.ts'

export interface Services {
  engine: Engine
  plans: PlanCache<Outline>
  open: OpenTransactions
  idempotency: Idempotency
}

/** Refuses headers that cannot apply to the operation. */
function checkHeaders({ transactionId, idempotencyKey }: Request, outline: Outline): void {
  const joins = transactionId !== undefined
  if (joins && outline.begin)
    throw badInput(
      'This request joins a transaction, so it cannot begin one. Drop beginTransaction or the header.',
    )
  if (joins && outline.transaction)
    throw badInput('@transaction applies where a transaction begins. Put it beside beginTransaction.')
  if (!joins && !outline.begin && (outline.commit || outline.rollback))
    throw new LockgateError(
      'TRANSACTION_REQUIRED',
      'There is no open transaction to end. Send its id in the header Lockgate-Transaction.',
    )
  if ((joins || outline.begin) && idempotencyKey !== undefined)
    throw badInput(
      'Idempotency-Key is for a mutation that is a whole transaction, not for part of an open one. Leave it out.',
    )
}

/** Undefined unless `groupCommit` is on. What the operation itself shows is decided here, before any of it runs. */
function seatFor(
  { groups, settings, manager, database }: Engine,
  { segments }: Outline,
  { isolation = settings.isolation, principal }: TransactionOptions,
  isOpen: boolean,
): Seat | undefined {
  if (!groups) return undefined
  const obstacle = (): Reason | undefined => {
    if (database.citus) return 'citus'
    if (isOpen) return 'open transaction'
    if (manager.acquire || segments.some(({ custom, admin }) => custom || admin)) return 'custom code'
    if (isolation !== 'read committed') return 'isolation'
    return segments.length > 1 ? 'several round trips' : undefined
  }
  return new Seat(groups, principal, obstacle())
}

/** One mutation request, from its headers to its reply. */
export class Mutation {
  readonly #services: Services
  readonly #request: Request
  #open: OpenTransaction | undefined
  #ticket: Ticket | undefined
  #trace: Trace | undefined
  #seat: Seat | undefined
  #startsAgain = false
  #attempts = 0

  constructor(services: Services, request: Request) {
    this.#services = services
    this.#request = request
  }

  async run(): Promise<Reply> {
    const { engine, plans, open, idempotency } = this.#services
    const request = this.#request
    const { operation, caller, transactionId, idempotencyKey } = request
    try {
      if (transactionId !== undefined) this.#open = await open.join(transactionId, caller, request)
      if (this.#open && this.#open.lent !== caller.lent)
        throw new LockgateError(
          'FORBIDDEN',
          'An operation that is lent a role shares a transaction only with named operations that are lent the same. Send this by itself.',
        )
      if (request.traced) this.#trace = this.#allowedTrace()
      const variables = operation.variables.coerce(request.variables)
      const outline = outlineFor(plans, operation, new Exports(operation, variables).values, engine.levels)
      checkHeaders(request, outline)
      const { optimistic, isolation, retries = engine.settings.retries } = outline.transaction ?? {}
      const options = { optimistic, isolation, principal: caller.principal }
      if (outline.begin) this.#open = open.begin(engine, caller, options, outline.idleTimeout)
      if (idempotencyKey !== undefined) {
        // A named operation is the same however it is sent.
        const text = operation.named ? null : operation.document.loc?.source.body
        const whole = [text, operation.node.name?.value, request.variables]
        this.#ticket = await idempotency.ticket(engine, idempotencyKey, caller, whole)
      }
      const reply = await runAttempts(engine, {
        retries: this.#open ? 0 : retries,
        begin: () => {
          if (!this.#startsAgain) this.#seat = seatFor(engine, outline, options, this.#open !== undefined)
          return this.#open?.tx ?? new Transaction(engine, { ...options, seat: this.#seat })
        },
        attempt: (tx) => this.#attempt(this.#newRun(tx, outline, variables)),
        onDisconnect: request.onDisconnect,
      })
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

  #newRun(tx: Transaction, outline: Outline, variables: SentVariables): Run {
    const { plans, open: all } = this.#services
    const open = this.#open
    const commits = !open || outline.commit
    if (open) open.committing = commits
    this.#attempts++
    tx.activity.label = this.#request.operation.node.name?.value ?? tx.activity.label
    const describeOpened =
      open && (() => ({ id: open.id, expiresAt: new Date(Date.now() + all.idleLimit(open)) }))
    const inheritsSecrets = open?.hasSecrets
    const run = new Run({
      request: this.#request,
      plans,
      tx,
      variables,
      commits,
      outline,
      describeOpened,
      inheritsSecrets,
    })
    if (open && run.secrets) open.hasSecrets = true
    return run
  }

  async #attempt(run: Run): Promise<Attempt<Reply> | 'again'> {
    const { tx } = run
    const seat = this.#seat
    const bringsKey = this.#ticket && !seat?.alone ? seat : undefined
    const traced = this.#trace?.follow(tx, run.secrets !== undefined)
    let failure: { thrown: unknown; faults: Fault[] } | undefined
    try {
      if (this.#ticket) await this.#ticket.take(tx, bringsKey)
      if (this.#ticket?.stored === undefined) await this.#execute(run, bringsKey)
    } catch (thrown) {
      failure = { thrown, faults: faultsOf(thrown, tx) }
    }
    run.end()
    this.#startsAgain = Boolean(failure && bringsKey?.giveUp())
    if (this.#startsAgain) {
      this.#attempts--
      await tx.discard()
      return 'again'
    }
    if (failure || tx.outcome !== 'OPEN' || !this.#open) await tx.end()
    // A copy may also have committed while this transaction was queueing for a row.
    const stored = this.#ticket?.stored
    const error = stored === undefined ? failure?.faults[0]?.error : undefined
    traced?.(error, seat)
    if (seat?.alone) tx.engine.events.emit('ranAlone', seat.alone)
    seat?.leave(!(error instanceof LockgateError && error.code.endsWith('_TIMEOUT')))
    if (stored !== undefined) return { result: () => replayed(stored) }
    return {
      error: run.repeatable ? error : undefined,
      result: () =>
        failure
          ? this.#failure(run, failure.thrown, failure.faults)
          : this.#reply(run.shown(run.data), tx.outcome),
    }
  }

  /** With `bringsKey`, a group takes the request's key, and commits once it has been given the reply. */
  async #execute(run: Run, bringsKey: Seat | undefined): Promise<void> {
    const {
      tx,
      outline,
      options: { commits },
    } = run
    const { lock, begin, rollback } = outline
    const ticket = this.#ticket
    if (rollback && [...outline.byKey.values()].filter(({ field }) => field).length > 1)
      throw badInput(
        'rollbackTransaction must be the only field, because a reply never shows data that was rolled back.',
      )
    const before = tx.fetchPlan
    if (lock) tx.setFetchPlan(overridden(before, lock))
    await runSegments(run, commits && (!ticket || bringsKey !== undefined))

    if (rollback) return tx.end()
    if (ticket) {
      if (!bringsKey) {
        await tx.prepareCommit()
        await tx.send()
      } else if (!tx.ended) await tx.commit()
      run.correctVersions()
      return ticket.commit(tx, stringifyExact(this.#reply(run.shown(run.data), 'COMMITTED')), bringsKey)
    }
    if (commits) {
      if (!tx.ended) await tx.commit()
      return run.correctVersions()
    }
    await tx.pause(() => {
      run.correctVersions()
      return run.versions.rows
    })
    // An operation's `@lock` lasts for its request.
    const parts = (['read', 'write', 'timeout'] as const).filter((part) => lock?.[part] !== undefined)
    tx.setFetchPlan(overridden(tx.fetchPlan, Object.fromEntries(parts.map((part) => [part, before[part]]))))
    // When it expires depends on whether the rest of the request took a connection.
    if (begin && !begin.custom) run.data[begin.key] = completerOf(begin)(run.options.describeOpened?.(), run)
  }

  /** A reply never shows data that was rolled back. After a commit it shows what could be completed. */
  #failure(run: Run, thrown: unknown, faults: Fault[]): Reply {
    const { outcome, engine } = run.tx
    const committed = outcome === 'COMMITTED'
    if (committed) run.correctVersions()
    const data = committed && thrown instanceof FieldErrors ? thrown.data : null
    return {
      ...this.#reply(run.shown(data ?? null), outcome),
      errors: errorsFor(concealed(faults, run.secrets), engine.logger, committed),
    }
  }

  #reply(data: Reply['data'], status: Outcome): Reply {
    return { data, extensions: { transaction: { status, attempts: this.#attempts } } }
  }
}
