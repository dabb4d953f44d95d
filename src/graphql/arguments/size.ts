import type { Table } from '../../catalog/model.ts'
import { limitExceeded } from '../../support/errors.ts'
import type { Limits } from '../../support/settings.ts'
import { tooManyRows } from '../../transaction/rows/errors.ts'
import { type Role, tableOf } from '../schema/roles.ts'
import type { Arguments } from './binder.ts'
import { filterFields } from './filter-fields.ts'

/** Each term is a parameter, of which a statement takes 65,535, and is planned. A list for `in` is one term. */
const MOST_TERMS = 10_000
const FEWEST_CHARACTERS = 1_000_000

/** No more than the length of the value as JSON. */
function lengthOf(value: unknown): number {
  if (typeof value === 'string') return value.length + 2
  if (typeof value !== 'object' || value === null) return 1
  let length = 1
  if (Array.isArray(value)) for (const item of value) length += lengthOf(item) + 1
  else for (const name in value) length += name.length + lengthOf((value as Arguments)[name]) + 4
  return length
}

function termsOf(table: Table, filter: unknown): number {
  let terms = 0
  for (const [name, value] of Object.entries(filter ?? {})) {
    const relation = filterFields(table).relations.get(name)
    if (name === 'not') terms += 1 + termsOf(table, value)
    else if (name === 'and' || name === 'or')
      for (const item of value ?? []) terms += Math.max(termsOf(table, item), 1)
    else if (!relation) terms += Object.keys(value ?? {}).length
    else
      for (const inner of relation.many ? Object.values(value ?? {}) : [value])
        terms += 1 + termsOf(relation.target, inner)
  }
  return terms
}

interface Field {
  role: Role | undefined
}

function rowsOf({ role }: Field, args: Arguments): number {
  if (role?.kind === 'createMany') return (args.input as unknown[]).length
  if (role?.kind !== 'lockAll') return 0
  return Object.values(args.rows as Record<string, unknown[] | null>).reduce(
    (sum, keys) => sum + (keys?.length ?? 0),
    0,
  )
}

/** Bounds the arguments of one request before they are read. Any number of fields can use one large variable. */
export class ArgumentSize {
  readonly #limits: Limits
  readonly #counted = new Set<Field | string>()
  #characters = 0
  #terms = 0
  #rows = 0

  constructor(limits: Limits) {
    this.#limits = limits
  }

  /** A field counts once, however often it is planned. */
  add(field: Field, args: Arguments): void {
    if (this.#counted.has(field)) return
    const { rowsPerTransaction } = this.#limits
    this.#rows += rowsOf(field, args)
    if (this.#rows > rowsPerTransaction) throw tooManyRows(rowsPerTransaction)
    const table = field.role?.kind === 'function' ? undefined : tableOf(field.role)
    if (table && args.where) this.#terms += termsOf(table, args.where)
    if (table && args.require) this.#terms += termsOf(table, args.require)
    if (this.#terms > MOST_TERMS) {
      const message = `The filters of a request may have ${MOST_TERMS} terms at most. Use in for a list of values.`
      throw limitExceeded('rowsPerTransaction', message)
    }
    this.addUse(field, args)
  }

  /** Counts the length of a value, once for each place that uses it. */
  addUse(place: Field | string, value: unknown): void {
    if (this.#counted.has(place)) return
    const most = Math.max(2 * this.#limits.bodyBytes, FEWEST_CHARACTERS)
    this.#characters += lengthOf(value)
    if (this.#characters > most) {
      const message = `With each use of a variable counted, the arguments of a request may have ${most} bytes at most. Split it.`
      throw limitExceeded('bodyBytes', message)
    }
    this.#counted.add(place)
  }

  /** The fields of a loop count again for each item. Their statements are planned once, so their terms do not add up. */
  addItem(fields: number): void {
    this.#rows += fields
    if (this.#rows > this.#limits.rowsPerTransaction) throw tooManyRows(this.#limits.rowsPerTransaction)
    this.#counted.clear()
    this.#terms = 0
  }
}
