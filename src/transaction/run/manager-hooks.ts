import { translate } from '../../database/sqlstate.ts'
import { LockgateError } from '../../support/errors.ts'
import { groupBy } from '../../support/group-by.ts'
import type { Acquisition } from '../plan/steps.ts'
import { lockTimeout } from '../rows/errors.ts'
import { describeKey } from '../rows/key.ts'
import type { Row, RowState } from '../rows/row.ts'
import { deadlineFor } from '../send/job.ts'
import type { ManagerHandle } from './engine.ts'
import type { Workspace } from './workspace.ts'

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
  readonly #work: Workspace
  readonly #makeHandle: () => ManagerHandle
  readonly #unfinished = new Set<Promise<unknown>>()
  #handle: ManagerHandle | undefined
  #releasing = false

  constructor(work: Workspace, makeHandle: () => ManagerHandle) {
    this.#work = work
    this.#makeHandle = makeHandle
  }

  /** No `acquire` is still running, whose late statement would pass for one of `release` and commit by itself. */
  get onlyReleasing(): boolean {
    return this.#releasing && this.#unfinished.size === 0
  }

  /** Asks for the locks that the manager does not hold yet. False if it held them all. */
  async acquire(rows: Row[], wanted: Acquisition): Promise<boolean> {
    const { memory, engine } = this.#work
    let asked = false
    for (const [level, group] of groupBy(rows, (row) => wanted.levelOf(memory.peek(row)))) {
      if (!engine.levels.takesEffect(level)) continue
      const missing = [...new Set(group.map((row) => memory.meet(row)))].filter((row) => row.acquired < level)
      if (missing.length === 0) continue
      await this.#call(wanted, missing, level)
      for (const row of missing) row.acquired = level
      memory.locksTaken += missing.length
      asked = true
    }
    return asked
  }

  async #call({ table, timeout, origin }: Acquisition, rows: RowState[], level: number): Promise<void> {
    const { status, engine } = this.#work
    const timedOut = () => lockTimeout(table, rows.length === 1 ? rows[0]?.key : undefined, timeout)
    this.#handle ??= this.#makeHandle()
    this.#handle.fetchPlan.lockTimeout = timeout
    // A manager is told the whole key, hidden columns included, or it could not tell rows apart.
    const columns = table.key.map((column) => ({ ...column, hidden: !table.columns.includes(column) }))
    const keys = rows.map(({ key }) => describeKey({ columns, cells: key.cells }))
    const request = { tx: this.#handle, table: table.label, keys, level, timeout }
    const call = (async () => engine.manager.acquire?.(request))()
    const finished = call.catch(() => {}).finally(() => this.#unfinished.delete(finished))
    this.#unfinished.add(finished)
    try {
      await within(
        status.unlessInterrupted(call),
        timeout === 0 ? PROMPT_MS : deadlineFor(timeout, rows.length),
        timedOut,
      )
    } catch (cause) {
      const error = translate(cause)
      throw status.fail(
        error instanceof LockgateError && error.code === 'LOCK_TIMEOUT' ? timedOut() : error,
        origin,
      )
    }
  }

  /** Never throws: the transaction's outcome is settled by now. */
  async release(): Promise<void> {
    const { manager, logger } = this.#work.engine
    const handle = this.#handle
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
    const unlocking = this.#work.session.connection?.unsafe('select pg_advisory_unlock_all()')
    await within(Promise.resolve(unlocking), PROMPT_MS, () => new Error()).catch(() => {})
  }
}
