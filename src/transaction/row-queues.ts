/** Why a wait ended. `ask` is leave to try the row in PostgreSQL once, briefly. */
type Wake = 'placed' | 'ask' | 'dissolved'

interface RowQueue {
  /** How many transactions have a place: leave to wait for the row in PostgreSQL for as long as they like. */
  placed: number
  /**
   * Present while the row is stuck. Those with a place may be held up by some other row, so the head of the
   * queue is sent now and then to see for itself.
   */
  asking: NodeJS.Timeout | undefined
  /** How many places in a row have been given back promptly. */
  streak: number
  waiters: Set<(why: Wake) => void> | undefined
}

const CONNECTIONS_PER_PLACE = 6
const FLOWING = 3
const ASK_MS = 250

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
    return this.#queues.get(row)?.asking !== undefined
  }

  /** Takes a place if one is free. */
  take(row: string): boolean {
    const queue = this.#queues.get(row)
    if (!queue) this.#queues.set(row, { placed: 1, asking: undefined, streak: 0, waiters: undefined })
    else if (queue.placed < this.#places) queue.placed++
    else return false
    return true
  }

  /** Waits for a place, at the back of the queue unless it has only just left the front. */
  waitFor(row: string, timeout: number, atFront: boolean): Promise<Wake> & { cancel(): void } {
    const queue = this.take(row) ? undefined : this.#queues.get(row)
    if (!queue) return Object.assign(Promise.resolve<Wake>('placed'), { cancel() {} })
    let wake = (_why: Wake) => {}
    const waited = new Promise<Wake>((resolve) => {
      wake = (why) => {
        clearTimeout(timer)
        queue.waiters?.delete(wake)
        resolve(why)
      }
    })
    const timer = timeout < 0 ? undefined : setTimeout(wake, Math.ceil(timeout), 'ask')
    queue.asking ??= setInterval(() => headOf(queue)?.('ask'), ASK_MS)
    queue.waiters = atFront
      ? new Set([wake, ...(queue.waiters ?? [])])
      : (queue.waiters ?? new Set()).add(wake)
    return Object.assign(waited, { cancel: () => wake('dissolved') })
  }

  /** `flowed` says that the row came promptly. */
  giveBack(row: string, flowed: boolean): void {
    const queue = this.#queues.get(row)
    if (!queue) return
    queue.streak = flowed && queue.asking ? queue.streak + 1 : 0
    const next = headOf(queue)
    if (next && queue.streak < FLOWING) {
      next('placed')
      return
    }
    this.dissolve(row)
    if (--queue.placed === 0) this.#queues.delete(row)
  }

  /** The row has proved to be free. */
  dissolve(row: string): void {
    const queue = this.#queues.get(row)
    if (!queue?.asking) return
    clearInterval(queue.asking)
    queue.asking = undefined
    for (const wake of queue.waiters ?? []) wake('dissolved')
  }
}

function headOf({ waiters }: RowQueue): ((why: Wake) => void) | undefined {
  return waiters?.values().next().value
}
