/** Why a wait ended. `probe` is leave to try the row in PostgreSQL once, briefly. */
type Wake = 'slot' | 'probe' | 'dissolved'

interface RowQueue {
  /** How many transactions have a slot: leave to wait for the row in PostgreSQL for as long as they like. */
  taken: number
  /**
   * Present while the row is stuck. Those with a slot may be held up by some other row, so the head of the
   * queue is sent now and then to see for itself.
   */
  probing: NodeJS.Timeout | undefined
  /** How many slots in a row have been given back promptly. */
  streak: number
  waiters: Set<(why: Wake) => void> | undefined
}

const CONNECTIONS_PER_SLOT = 6
const FLOWING = 3
const PROBE_MS = 250

/**
 * Keeps one stuck row from taking the whole pool. Each row has a few slots. Once it has proved to be stuck,
 * transactions without a slot wait here, first come first served, holding no connection and no lock. The
 * queue dissolves when the row flows again, so a row that is merely popular is not slowed down.
 */
export class RowQueues {
  readonly #queues = new Map<string, RowQueue>()
  readonly #slots: number

  constructor(poolSize: number) {
    this.#slots = Math.max(1, Math.floor(poolSize / CONNECTIONS_PER_SLOT))
  }

  get waiting(): number {
    return [...this.#queues.values()].reduce((sum, { waiters }) => sum + (waiters?.size ?? 0), 0)
  }

  isStuck(row: string): boolean {
    return this.#queues.get(row)?.probing !== undefined
  }

  /** Takes a slot if one is free. */
  take(row: string): boolean {
    const queue = this.#queues.get(row)
    if (!queue) this.#queues.set(row, { taken: 1, probing: undefined, streak: 0, waiters: undefined })
    else if (queue.taken < this.#slots) queue.taken++
    else return false
    return true
  }

  /** Waits for a slot, at the back of the queue unless it has only just left the front. */
  waitFor(row: string, timeout: number, atFront: boolean): Promise<Wake> & { cancel(): void } {
    const queue = this.take(row) ? undefined : this.#queues.get(row)
    if (!queue) return Object.assign(Promise.resolve<Wake>('slot'), { cancel() {} })
    let wake = (_why: Wake) => {}
    const waited = new Promise<Wake>((resolve) => {
      wake = (why) => {
        clearTimeout(timer)
        queue.waiters?.delete(wake)
        resolve(why)
      }
    })
    const timer = timeout < 0 ? undefined : setTimeout(wake, Math.ceil(timeout), 'probe')
    queue.probing ??= setInterval(() => headOf(queue)?.('probe'), PROBE_MS)
    queue.waiters = atFront
      ? new Set([wake, ...(queue.waiters ?? [])])
      : (queue.waiters ?? new Set()).add(wake)
    return Object.assign(waited, { cancel: () => wake('dissolved') })
  }

  /** `flowed` says that the row came promptly. */
  giveBack(row: string, flowed: boolean): void {
    const queue = this.#queues.get(row)
    if (!queue) return
    queue.streak = flowed && queue.probing ? queue.streak + 1 : 0
    const next = headOf(queue)
    if (next && queue.streak < FLOWING) {
      next('slot')
      return
    }
    this.dissolve(row)
    if (--queue.taken === 0) this.#queues.delete(row)
  }

  /** The row has proved to be free. */
  dissolve(row: string): void {
    const queue = this.#queues.get(row)
    if (!queue?.probing) return
    clearInterval(queue.probing)
    queue.probing = undefined
    for (const wake of queue.waiters ?? []) wake('dissolved')
  }
}

function headOf({ waiters }: RowQueue): ((why: Wake) => void) | undefined {
  return waiters?.values().next().value
}
