interface RowQueue {
  /** How many transactions have a place: leave to wait for the row in PostgreSQL for as long as they like. */
  placed: number
  stuck: boolean
  /** How many places in a row have been given back promptly. */
  streak: number
  waiters: Set<(placed: boolean) => void> | undefined
}

const CONNECTIONS_PER_PLACE = 6
const FLOWING = 3

/**
 * Keeps one stuck row from taking the whole pool. Each row has a few places. Once it has proved to be stuck,
 * transactions without a place wait here, first come first served, holding no connection and no lock. The
 * queue dissolves when the row flows again, so a row that is merely popular is not slowed down.
 */
export class RowQueues {
  readonly #queues = new Map<string, RowQueue>()
  readonly #places: number

  constructor(poolSize: number) {
    this.#places = Math.max(1, Math.floor(poolSize / CONNECTIONS_PER_PLACE))
  }

  get waiting(): number {
    return [...this.#queues.values()].reduce((sum, { waiters }) => sum + (waiters?.size ?? 0), 0)
  }

  isStuck(row: string): boolean {
    return this.#queues.get(row)?.stuck ?? false
  }

  /** Takes a place if one is free. */
  take(row: string): boolean {
    const queue = this.#queues.get(row)
    if (!queue) this.#queues.set(row, { placed: 1, stuck: false, streak: 0, waiters: undefined })
    else if (queue.placed < this.#places) queue.placed++
    else return false
    return true
  }

  /** Waits for a place. Resolves to false if the queue dissolved, the time ran out or the wait was cancelled. */
  waitFor(row: string, timeout: number): Promise<boolean> & { cancel(): void } {
    const queue = this.take(row) ? undefined : this.#queues.get(row)
    if (!queue) return Object.assign(Promise.resolve(true), { cancel() {} })
    let wake = (_placed: boolean) => {}
    const waited = new Promise<boolean>((resolve) => {
      wake = (placed) => {
        clearTimeout(timer)
        queue.waiters?.delete(wake)
        resolve(placed)
      }
    })
    const timer = timeout < 0 ? undefined : setTimeout(wake, Math.ceil(timeout), false)
    queue.stuck = true
    queue.waiters = (queue.waiters ?? new Set()).add(wake)
    return Object.assign(waited, { cancel: () => wake(false) })
  }

  /** `flowed` says that the row came promptly. */
  giveBack(row: string, flowed: boolean): void {
    const queue = this.#queues.get(row)
    if (!queue) return
    queue.streak = flowed && queue.stuck ? queue.streak + 1 : 0
    const [next] = queue.waiters ?? []
    if (next && queue.streak < FLOWING) {
      next(true)
      return
    }
    queue.stuck = false
    for (const wake of queue.waiters ?? []) wake(false)
    if (--queue.placed === 0) this.#queues.delete(row)
  }
}
