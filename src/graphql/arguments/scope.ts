import type { Catalog } from '../../catalog/model.ts'
import { limitExceeded } from '../../support/errors.ts'
import type { Binder, Source } from './binder.ts'
import type { Budget } from './budget.ts'
import type { VariableTypes } from './variables.ts'

/** All that the reading of a field's arguments works with. */
export interface Scope {
  binder: Pick<Binder<Source & { budget: Budget }>, keyof Binder>
  variables: VariableTypes
  catalog: Catalog
  complexity: Complexity
  /** It runs as a lent role, so a variable that is left out never drops a condition or an amount. */
  isLent: boolean
}

const MOST_TERMS = 20_000
const MOST_RELATIONS = 200
export const LONGEST_PATH = 8

export function requireShortPath(length: number): void {
  if (length > LONGEST_PATH)
    throw limitExceeded(
      'depth',
      `A filter, an order or an expression may follow ${LONGEST_PATH} relations in a row at most.`,
    )
}

/** Bounds how much one plan gives PostgreSQL to plan in turn. */
export class Complexity {
  readonly #name: string
  #terms = 0
  #relations = 0
  #sites = 0
  #columns = 0

  /** `name` tells the plan from those of the request's other parts. */
  constructor(name: string) {
    this.#name = name
  }

  addTerms(terms: number): void {
    this.#terms += terms
    if (this.#terms > MOST_TERMS)
      throw limitExceeded(
        'bodyBytes',
        `The expressions of a request may have ${MOST_TERMS} terms at most. Split it.`,
      )
  }

  /** Each relation that is followed is a subquery. `depth` is how many lead to the last of these. */
  addRelations(count: number, depth: number): void {
    requireShortPath(depth)
    this.#relations += count
    if (this.#relations > MOST_RELATIONS) {
      const message = `The filters, orders and expressions of a request may follow ${MOST_RELATIONS} relations at most. Split it.`
      throw limitExceeded('rowsPerTransaction', message)
    }
  }

  /** A name for a use of a variable, which is the same each time that the part is planned. */
  site(): string {
    return `${this.#name} ${this.#sites++}`
  }

  /** A name for a computed column that no other in the plan has. */
  columnName(purpose: string): string {
    return `_${purpose}${++this.#columns}`
  }
}
