import { limitExceeded } from '../../support/errors.ts'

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

export function reachOfWrite(rows: number | undefined): Reach {
  return { most: rows ?? Infinity, asked: rows ?? UNSTATED_PAGE, shared: false }
}

/** Bounds the total work of one request, which aliases and nested pages could otherwise multiply. */
export class Budget {
  /** The reply could exceed the limit unnoticed by PostgreSQL, so it is made before the commit is sent. */
  needsCounting = false
  readonly #limit: number
  #most = 0
  #asked = 0
  #shown = 0
  #unbounded = 0

  constructor(limit: number) {
    this.#limit = limit
  }

  /** `capped` says that the statement has to check the number of its rows itself. */
  page(parent: Reach, size: number, stated: boolean): { reach: Reach; capped: boolean } {
    const asked = parent.asked * (stated ? size : Math.min(size, UNSTATED_PAGE))
    const reach = { most: size === 0 ? 0 : parent.most * size, asked, shared: parent.shared }
    this.#most += reach.most
    this.#asked += asked
    if (this.#asked > this.#limit) throw this.#exceeded()
    const capped = this.#most > this.#limit
    this.needsCounting ||= capped && parent.shared
    return { reach, capped }
  }

  /** A row behind a foreign key for each parent. */
  reference(parent: Reach): Reach {
    if (Number.isFinite(parent.most)) this.#most += parent.most
    else this.#unbounded++
    this.needsCounting ||=
      this.#unbounded > RELATIONS_OF_A_BULK_WRITE || (Number.isFinite(this.#most) && this.#most > this.#limit)
    return { ...parent, shared: parent.most > 1 }
  }

  /** Counts the rows of relations as they go into the reply. */
  show(rows: number): void {
    this.#shown += rows
    if (this.#shown > this.#limit) throw this.#exceeded()
  }

  #exceeded() {
    const message = `The aliases and nested pages of this request ask for more than ${this.#limit} rows. Use smaller pages, or fewer.`
    return limitExceeded('rowsPerTransaction', message)
  }
}
