import { setTimeout as sleep } from 'node:timers/promises'
import type { Outcome } from '../database/session.ts'
import { LockgateError } from '../support/errors.ts'
import type { Settings } from '../support/settings.ts'
import { Idempotency } from '../transaction/lifecycle/idempotency.ts'
import { OpenTransactions } from '../transaction/lifecycle/open.ts'
import type { Engine } from '../transaction/run/transaction.ts'
import { PlanCache } from './plan/cache.ts'
import { Operations } from './plan/operation.ts'
import type { Outline } from './plan/outline.ts'
import { admit } from './run/admission.ts'
import { Mutation } from './run/mutation.ts'
import { runQuery } from './run/query.ts'
import { type Reply, refusal } from './run/reply.ts'
import type { Request } from './run/run.ts'

/** Requests in progress, for each connection of the pool. Beyond that, waiting would only use up memory. */
const REQUESTS_PER_CONNECTION = 50
const FEWEST_REQUESTS = 1000
const DRAIN_MS = 10_000
const DRAIN_POLL_MS = 10

/** Runs GraphQL requests on one engine. The service that follows it at a reload shares its limits and its open transactions. */
export class Service {
  readonly engine: Engine
  readonly operations: Operations
  readonly plans = new PlanCache<Outline>()
  readonly open: OpenTransactions
  readonly idempotency: Idempotency
  readonly #traffic: { requests: number; closing: boolean }
  readonly #mostRequests: number

  constructor(engine: Engine, { instance, pool }: Settings<unknown>, previous?: Service) {
    this.engine = engine
    this.operations = new Operations(engine.limits.depth)
    this.open = previous?.open ?? new OpenTransactions(engine.limits, instance, pool.size)
    this.idempotency = previous?.idempotency ?? new Idempotency()
    this.#traffic = previous ? previous.#traffic : { requests: 0, closing: false }
    this.#mostRequests = Math.max(FEWEST_REQUESTS, pool.size * REQUESTS_PER_CONNECTION)
  }

  get closing(): boolean {
    return this.#traffic.closing
  }

  /** Never rejects: every failure is a reply. */
  async run(sent: Request): Promise<Reply> {
    const joins = sent.transactionId !== undefined
    // A request that joins a transaction may be about to free what the others wait for, so it has spare room.
    // It goes on during a shutdown too: only in its turn is it known whether its transaction has committed.
    if (
      joins
        ? this.#traffic.requests >= this.#mostRequests * 2
        : this.closing || this.#traffic.requests >= this.#mostRequests
    ) {
      return this.#refuse(sent, this.closing && !joins ? shuttingDown() : overloaded())
    }
    let request = sent
    try {
      if (sent.operation.dependsOnCaller) request = admit(sent)
    } catch (error) {
      return this.#refuse(sent, error)
    }
    this.#traffic.requests++
    try {
      return await (sent.operation.isMutation ? new Mutation(this, request).run() : runQuery(this, request))
    } finally {
      this.#traffic.requests--
    }
  }

  #refuse(request: Request, error: unknown): Reply {
    return refusal(
      error,
      this.engine.logger,
      request.operation.isMutation ? this.#statusOfRefused(request) : undefined,
    )
  }

  #statusOfRefused({ transactionId, caller }: Request): Outcome {
    if (transactionId === undefined) return 'ROLLED_BACK'
    for (const open of this.open.all)
      if (open.id === transactionId && open.caller === caller.id) return 'OPEN'
    return 'UNKNOWN'
  }

  /** Refuses new requests, rolls back open transactions, and gives those that are running time to finish. */
  async close(): Promise<void> {
    this.#traffic.closing = true
    this.idempotency.stop()
    const deadline = Date.now() + DRAIN_MS
    while (this.#traffic.requests > 0 || this.engine.running.size > 0) {
      const idle = [...this.open.all].filter((open) => !open.waiting)
      await Promise.all(idle.map((open) => this.open.abort(open, shuttingDown())))
      if (Date.now() > deadline) for (const tx of this.engine.running) tx.interrupt(shuttingDown())
      await sleep(DRAIN_POLL_MS)
    }
  }
}

function overloaded(): LockgateError {
  return new LockgateError(
    'OVERLOADED',
    'The gateway has too many requests in progress. Nothing ran. Try again shortly.',
  )
}

function shuttingDown(): LockgateError {
  return new LockgateError(
    'OVERLOADED',
    'The gateway is shutting down, and nothing was committed. Try again, or on another instance.',
  )
}
