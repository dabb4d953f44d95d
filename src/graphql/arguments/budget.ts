import { limitExceeded } from '../../support/errors.ts'
import type { Limits } from '../../support/settings.ts'
import { ArgumentSize } from './size.ts'

/** How many rows a field can yield. */
export interface Reach {
  /** If every page were full. Infinite below a bulk write without `first`. */
  most: number
  /** What the client asked for in so many words. A page of the default size counts as a few rows. */
  asked: number
  /** Its rows may each appear many times in the reply, as those behind a foreign key do. */
  shared: boolean
}

export const ONE_ROW: Reach = { most: 1, asked: 1, shared: false }
const UNSTATED_PAGE = 10
const RELATIONS_OF_A_BULK_WRITE = 8
/** Aliases can repeat a column, or a page's `nodes`, without asking for another row. */
const VALUES_PER_ROW = 25
const FEWEST_VALUES = 100_000
/** Each can scan a whole table. */
const MOST_COUNTS = 100

/** For a write or a lock of this many rows, if that is known. */
export function reachOf(rows: number | undefined): Reach {
  return { most: rows ?? Infinity, asked: rows ?? UNSTATED_PAGE, shared: false }
}

/** Bounds the total work of one request, which aliases and nested pages could otherwise multiply. */
export class Budget {
  /** The reply could exceed the limit unnoticed by PostgreSQL, so it is made before the commit is sent. */
  needsCounting = false
  readonly size: ArgumentSize
  readonly #limit: number
  readonly #mostValues: number
  #most = 0
  #asked = 0
  #shown = 0
  #unbounded = 0
  #references = 0
  #counts = 0
  readonly #values = { most: 0, asked: 0, shown: 0 }

  constructor(limits: Limits) {
    const limit = limits.rowsPerTransaction
    this.size = new ArgumentSize(limits)
    this.#limit = limit
    this.#mostValues = Math.max(FEWEST_VALUES, limit * VALUES_PER_ROW)
  }

  /** `capped` says that the statement has to check the number of its rows itself. */
  page(parent: Reach, size: number, stated: boolean): { reach: Reach; capped: boolean } {
    const asked = parent.asked * (stated ? size : Math.min(size, UNSTATED_PAGE))
    const reach = { most: size === 0 ? 0 : parent.most * size, asked, shared: parent.shared }
    this.#most += reach.most
    // An empty page is still work for each parent.
    this.#asked += Math.max(asked, parent.asked)
    if (this.#asked > this.#limit) throw this.#exceeded()
    const capped = this.#most > this.#limit
    this.needsCounting ||= capped && parent.shared
    return { reach, capped }
  }

  /** A row behind a foreign key for each parent. */
  reference(parent: Reach): Reach {
    this.#references += Math.min(parent.asked, this.#limit)
    if (this.#references > this.#limit * RELATIONS_OF_A_BULK_WRITE) throw this.#exceeded()
    if (Number.isFinite(parent.most)) this.#most += parent.most
    else this.#unbounded++
    this.needsCounting ||=
      this.#unbounded > RELATIONS_OF_A_BULK_WRITE || (Number.isFinite(this.#most) && this.#most > this.#limit)
    return { ...parent, shared: parent.most > 1 }
  }

  totalCount(): void {
    if (++this.#counts <= MOST_COUNTS) return
    throw limitExceeded(
      'rowsPerTransaction',
      `A request may select totalCount or aggregate ${MOST_COUNTS} times at most. Split it.`,
    )
  }

  /** Counts the values that a field's rows are going to put in the reply. */
  expectValues(width: number, { most, asked }: Reach): void {
    this.#values.most += Math.min(most, this.#limit) * width
    this.#values.asked += Math.min(asked, this.#limit) * width
    if (this.#values.asked > this.#mostValues) throw this.#tooManyValues()
    this.needsCounting ||= this.#values.most > this.#mostValues
  }

  /** Counts them again once the rows are known. */
  showValues(width: number, rows: number): void {
    this.#values.shown += Math.max(rows, 1) * width
    if (this.#values.shown > this.#mostValues) throw this.#tooManyValues()
  }

  /** Counts the rows of relations as they go into the reply. */
  show(rows: number): void {
    this.#shown += rows
    if (this.#shown > this.#limit) throw this.#exceeded()
  }

  #tooManyValues() {
    const message = `A reply may hold ${this.#mostValues} values at most. Select fewer fields, or fewer rows.`
    return limitExceeded('rowsPerTransaction', message)
  }

  #exceeded() {
    const message = `The aliases and nested pages of this request ask for more than ${this.#limit} rows. Use smaller pages, or fewer.`
    return limitExceeded('rowsPerTransaction', message)
  }
}
