import { translate } from '../database/sqlstate.ts'
import { LockgateError } from '../support/errors.ts'
import type { Acquisition } from './acquire.ts'
import { lockTimeout } from './failures.ts'
import type { Remembered } from './memory.ts'
import { describeKey } from './row.ts'
import { deadlineFor } from './selection.ts'
import type { Transaction } from './transaction.ts'

/** How long `release` may take, and how long `acquire` may when told not to wait. */
const PROMPT_MS = 1000

/** Settles as `work` does, or rejects with `late()` after `ms`. */
async function within<T>(work: Promise<T>, ms: number | undefined, late: () => Error): Promise<T> {
  if (ms === undefined) return work
  let timer: NodeJS.Timeout | undefined
  const deadline = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(late()), ms)
  })
  return Promise.race([work, deadline]).finally(() => clearTimeout(timer))
}

/** Calls a user's lock manager for one transaction, and does not trust it to return. */
export class ManagerHooks {
  readonly #tx: Transaction
  #handle: ReturnType<Transaction['engine']['handleFor']> | undefined
  readonly #unfinished = new Set<Promise<unknown>>()
  #releasing = false

  constructor(tx: Transaction) {
    this.#tx = tx
  }

  /** No `acquire` is still running, whose late statement would pass for one of `release` and commit by itself. */
  get onlyReleasing(): boolean {
    return this.#releasing && this.#unfinished.size === 0
  }

  async acquire({ table, timeout, origin }: Acquisition, rows: Remembered[], level: number): Promise<void> {
    const tx = this.#tx
    const keys = rows.map((row) => ({ columns: table.key, cells: row.key }))
    const timedOut = () => lockTimeout(table, keys.length === 1 ? keys[0] : undefined, timeout)
    this.#handle ??= tx.engine.handleFor(tx)
    this.#handle.setTimeout(timeout)
    // A manager is told the whole key, hidden columns included, or it could not tell rows apart.
    const visible = table.key.map((column) => ({ ...column, hidden: !table.columns.includes(column) }))
    const named = keys.map(({ cells }) => describeKey({ columns: visible, cells }))
    const request = { tx: this.#handle.handle, table: table.label, keys: named, level, timeout }
    const call = (async () => tx.engine.manager.acquire?.(request))()
    const finished = call.catch(() => {}).finally(() => this.#unfinished.delete(finished))
    this.#unfinished.add(finished)
    try {
      await within(
        tx.unlessInterrupted(call),
        timeout === 0 ? PROMPT_MS : deadlineFor(timeout, rows.length),
        timedOut,
      )
    } catch (cause) {
      const error = translate(cause)
      throw tx.fail(
        error instanceof LockgateError && error.code === 'LOCK_TIMEOUT' ? timedOut() : error,
        origin,
      )
    }
  }

  /** Never throws: the transaction's outcome is settled by now. */
  async release(): Promise<void> {
    const { manager, logger } = this.#tx.engine
    const handle = this.#handle?.handle
    if (!handle || !manager.release) return
    this.#releasing = true
    const release = () =>
      within(
        (async () => manager.release?.(handle))(),
        PROMPT_MS,
        () => new Error('It did not return in time.'),
      ).catch((err: unknown) => {
        logger.error({ channel: 'runtime', err }, `The ${manager.name} lock manager failed to release.`)
        return this.#unlockSession()
      })
    // A call that was given up on may still get its locks.
    for (const call of this.#unfinished) void call.then(release)
    await release()
  }

  /** Advisory locks of the session would otherwise go back to the pool with its connection. */
  async #unlockSession(): Promise<void> {
    const unlocking = this.#tx.session.connection?.unsafe('select pg_advisory_unlock_all()')
    await within(Promise.resolve(unlocking), PROMPT_MS, () => new Error()).catch(() => {})
  }
}
