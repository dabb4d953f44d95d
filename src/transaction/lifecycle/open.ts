import { randomBytes } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { Principal } from '../../database/local-settings.ts'
import type { Claims } from '../../support/claims.ts'
import { badInput, LockgateError, limitExceeded } from '../../support/errors.ts'
import type { Limits } from '../../support/settings.ts'
import { type Engine, Transaction, type TransactionOptions } from '../run/transaction.ts'

/** Who sent a request. Without auth, everybody is the same caller. */
export interface Caller {
  /** Undefined without auth. */
  id: string | undefined
  principal?: Principal
  /** Absent without auth. */
  claims?: Claims
  /** The role that the request's operation is lent, which is the principal's then. */
  lent?: string
  admin: boolean
}

/** Without auth everybody may administer the gateway, and yet nobody has `auth.adminRole`. */
export const hasAdminRole = ({ admin, id }: Caller) => admin && id !== undefined

interface Client {
  onDisconnect(listener: () => void): void
}

/** A transaction that spans requests. */
export interface OpenTransaction {
  id: string
  caller: string | undefined
  /** The role that the operation which began it was lent. */
  lent: string | undefined
  tx: Transaction
  idleTimeout: number
  /** Its last request is running, so a connection that it takes now will not be left idle. */
  committing: boolean
  /** One of its requests has met rows that it kept from the caller. */
  hasSecrets?: boolean
  timer?: NodeJS.Timeout
  /** Present while a request is running: the requests that wait their turn. */
  waiting?: (() => void)[] | undefined
}

/** Counts something for each caller. With auth, no caller gets more than half of the total. */
class Share {
  total = 0
  readonly #limit: number
  readonly #byCaller = new Map<string | undefined, Set<OpenTransaction>>()

  constructor(limit: number) {
    this.#limit = limit
  }

  /** Returns the error if there is no room. */
  take(open: OpenTransaction, refusal: (most: number, whose: string) => string): LockgateError | undefined {
    const own = this.#byCaller.get(open.caller) ?? new Set()
    const most = open.caller === undefined ? this.#limit : Math.ceil(this.#limit / 2)
    if (own.has(open)) return undefined
    if (this.total >= this.#limit || own.size >= most) {
      const message =
        this.total >= this.#limit ? refusal(this.#limit, 'This gateway') : refusal(most, 'One caller')
      return new LockgateError('LIMIT_EXCEEDED', `${message} (limits.openTransactions)`, {
        limit: 'openTransactions',
        retryable: true,
      })
    }
    this.#byCaller.set(open.caller, own.add(open))
    this.total++
    return undefined
  }

  giveBack(open: OpenTransaction): void {
    const own = this.#byCaller.get(open.caller)
    if (own?.delete(open)) this.total--
    if (own?.size === 0) this.#byCaller.delete(open.caller)
  }
}

const ENDINGS_KEPT = 20_000

/** The open transactions of one gateway: their ids, their turns, their limits and their idle timers. */
export class OpenTransactions {
  readonly #limits: Limits
  readonly #instance: string
  readonly #open = new Map<string, OpenTransaction>()
  /** Why the gateway ended a transaction, for the request that comes next. */
  readonly #endings = new LRUCache<string, { caller: string | undefined; error: LockgateError }>({
    max: ENDINGS_KEPT,
  })
  readonly #transactions: Share
  readonly #connections: Share

  constructor(limits: Limits, instance: string, poolSize: number) {
    this.#limits = limits
    this.#instance = instance
    this.#transactions = new Share(limits.openTransactions)
    this.#connections = new Share(Math.floor(poolSize / 2))
  }

  get all(): Iterable<OpenTransaction> {
    return this.#open.values()
  }

  get size(): number {
    return this.#open.size
  }

  /** The engine on which a transaction began. It keeps that one through a reload. */
  engineOf(id: string): Engine | undefined {
    return this.#open.get(id)?.tx.engine
  }

  /** The new transaction starts out in the turn of the request that began it. */
  begin(
    engine: Engine,
    caller: Caller,
    options: TransactionOptions,
    idleTimeout: number | undefined,
  ): OpenTransaction {
    const { idle, idleHoldingLocks } = this.#limits
    if (idleTimeout !== undefined && idleTimeout < 1) throw badInput('idleTimeout must be 1 ms or more.')
    if (idleTimeout !== undefined && idleTimeout > idle)
      throw limitExceeded('idle', `idleTimeout may be ${idle} ms at most.`)
    const tooManyHold = (most: number, whose: string) =>
      `${whose} may have ${most} open transactions that hold a connection. Try again shortly.`
    const onHold = () => (open.committing ? undefined : this.#connections.take(open, tooManyHold))
    const tx = new Transaction(engine, { ...options, idleLimit: idleHoldingLocks, onHold })
    const id = `${this.#instance}.${randomBytes(16).toString('hex')}`
    const open: OpenTransaction = {
      id,
      caller: caller.id,
      lent: caller.lent,
      tx,
      idleTimeout: idleTimeout ?? idle,
      committing: false,
      waiting: [],
    }
    const refusal = this.#transactions.take(
      open,
      (most, whose) => `${whose} may have ${most} open transactions. Commit or roll back some.`,
    )
    if (refusal) {
      void tx.end()
      throw refusal
    }
    this.#open.set(id, open)
    tx.activity.open = { id, abort: (reason) => this.abort(open, reason) }
    return open
  }

  /** Waits for the transaction's turn. Every `begin` and `join` must be followed by a `leave`. */
  async join(id: string, caller: Caller, client?: Client): Promise<OpenTransaction> {
    const open = this.#open.get(id)
    if (!open || open.caller !== caller.id) throw this.#whyNot(id, caller)
    if (open.waiting) await this.#turn(open, open.waiting, client)
    else open.waiting = []
    if (!this.#open.has(id)) throw this.#whyNot(id, caller)
    clearTimeout(open.timer)
    return open
  }

  /** A transaction that has lost one of its requests cannot commit, so it gives up its locks at once. */
  async #turn(open: OpenTransaction, waiting: (() => void)[], client: Client | undefined): Promise<void> {
    let waits = true
    client?.onDisconnect(() => {
      const message = 'The client of another request of this transaction disconnected, so it was rolled back.'
      if (waits) void this.abort(open, new LockgateError('TRANSACTION_TIMEOUT', message))
    })
    await new Promise<void>((resolve) => waiting.push(resolve))
    waits = false
  }

  leave(open: OpenTransaction): void {
    if (open.tx.ended) {
      this.#forget(open)
      return
    }
    const next = open.waiting?.shift()
    if (next) {
      next()
      return
    }
    open.waiting = undefined
    const limit = this.idleLimit(open)
    open.timer = setTimeout(() => {
      const message = `The transaction idled for more than ${limit} ms, so it was rolled back. Begin a new one.`
      void this.abort(open, new LockgateError('TRANSACTION_TIMEOUT', message))
    }, limit).unref()
  }

  idleLimit({ tx, idleTimeout }: OpenTransaction): number {
    return tx.session.holdsConnection ? Math.min(idleTimeout, this.#limits.idleHoldingLocks) : idleTimeout
  }

  /** Rolls a transaction back from outside. Its running request, or else its next, gets `error`. */
  async abort(open: OpenTransaction, error: LockgateError): Promise<void> {
    if (open.waiting) {
      open.tx.interrupt(error)
      return
    }
    this.#endings.set(open.id, { caller: open.caller, error })
    this.#forget(open)
    await open.tx.end()
  }

  #forget(open: OpenTransaction): void {
    clearTimeout(open.timer)
    this.#open.delete(open.id)
    this.#transactions.giveBack(open)
    this.#connections.giveBack(open)
    for (const wake of open.waiting?.splice(0) ?? []) wake()
  }

  #whyNot(id: string, caller: Caller): LockgateError {
    const ending = this.#endings.get(id)
    if (ending && ending.caller === caller.id) return ending.error
    const instance = /^([\w-]{1,64})\.[0-9a-f]{32}$/.exec(id)?.[1]
    const message =
      instance === undefined || instance === this.#instance
        ? 'No open transaction of yours has this id. It may have committed or rolled back: read the data to find out.'
        : `This transaction belongs to the instance "${instance}", and this is "${this.#instance}". Route requests by the ` +
          'part of the Lockgate-Transaction header before the dot. If that instance has stopped, the transaction has ended.'
    return new LockgateError('TRANSACTION_NOT_FOUND', message)
  }
}
