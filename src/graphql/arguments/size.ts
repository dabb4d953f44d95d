import { limitExceeded } from '../../support/errors.ts'
import type { Limits } from '../../support/settings.ts'
import { tooManyRows } from '../../transaction/rows/errors.ts'
import type { Role } from '../schema/roles.ts'
import type { Arguments } from './binder.ts'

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

function termsOf(filter: unknown): number {
  let terms = 0
  for (const [name, value] of Object.entries(filter ?? {})) {
    if (name === 'not') terms += 1 + termsOf(value)
    else if (name !== 'and' && name !== 'or') terms += Object.keys(value ?? {}).length
    else for (const item of value ?? []) terms += Math.max(termsOf(item), 1)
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
  readonly #counted = new Set<Field>()
  #characters = 0
  #terms = 0
  #rows = 0

  constructor(limits: Limits) {
    this.#limits = limits
  }

  /** A field counts once, however often it is planned. */
  add(field: Field, args: Arguments): void {
    if (this.#counted.has(field)) return
    const { bodyBytes, rowsPerTransaction } = this.#limits
    this.#rows += rowsOf(field, args)
    if (this.#rows > rowsPerTransaction) throw tooManyRows(rowsPerTransaction)
    if (args.where) this.#terms += termsOf(args.where)
    if (args.require) this.#terms += termsOf(args.require)
    if (this.#terms > MOST_TERMS) {
      const message = `The filters of a request may have ${MOST_TERMS} terms at most. Use in for a list of values.`
      throw limitExceeded('rowsPerTransaction', message)
    }
    const most = Math.max(2 * bodyBytes, FEWEST_CHARACTERS)
    this.#characters += lengthOf(args)
    if (this.#characters > most) {
      const message = `With each use of a variable counted, the arguments of a request may have ${most} bytes at most. Split it.`
      throw limitExceeded('bodyBytes', message)
    }
    this.#counted.add(field)
  }
}
