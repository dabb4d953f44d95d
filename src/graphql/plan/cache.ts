import { LRUCache } from 'lru-cache'
import { Binder, type Reading, type Source } from '../arguments/binder.ts'

/** A plan, with what it reads of a request. */
interface Entry<Plan> {
  plan: Plan
  readings: Reading[]
  /**
   * For a condition that is not met, the plans for other answers. Planning is repeatable, so such a plan has the
   * same readings up to there, and matching goes on in it from the next.
   */
  others: Map<number, Map<unknown, Entry<Plan>>>
}

/** The plans for one part of one operation. */
export interface Plans<Plan> {
  first?: Entry<Plan>
}

/** Rough sizes in bytes, of which only the bound matters. */
const CACHE_BYTES = 64_000_000
const BYTES_PER_CHARACTER = 30
const BYTES_PER_READING = 500
const BYTES_PER_PART = 3000

interface Operation {
  /** The length of its document. */
  size: number
}

/**
 * Keeps the plans of the operations used most lately. An operation's plans all hang from its outlines, and are
 * dropped together: when room is needed, or when requests of ever new shapes have made them too many.
 */
export class PlanCache<Outline> {
  readonly #operations = new LRUCache<Operation, { outlines: Plans<Outline>; bytes: number }>({
    maxSize: CACHE_BYTES,
    maxEntrySize: CACHE_BYTES / 4,
    sizeCalculation: ({ bytes }) => bytes,
  })

  /** A document's plans are kept from its second request on, so that those which come only once displace nothing. */
  readonly #seen = new WeakSet<Operation>()

  get bytes(): number {
    return this.#operations.calculatedSize
  }

  outlinesOf(operation: Operation): Plans<Outline> {
    const known = this.#operations.get(operation)
    const outlines = known?.outlines ?? {}
    if (known) return outlines
    const bytes = BYTES_PER_PART + operation.size * BYTES_PER_CHARACTER
    if (this.#seen.has(operation)) this.#operations.set(operation, { outlines, bytes })
    else this.#seen.add(operation)
    return outlines
  }

  /** The plan that holds for a request, which is made if there is none. It fills `values` for a run of that plan. */
  find<Plan extends { parts: number }, Request extends Source>(
    operation: Operation,
    plans: Plans<Plan>,
    source: Request,
    values: unknown[],
    make: (binder: Binder<Request>) => Plan,
  ): Plan {
    const found = match(plans, source, values)
    if (found && 'plan' in found) return found.plan
    values.length = 0
    const binder = new Binder(source, values)
    const plan = make(binder)
    binder.finish()
    found?.keep({ plan, readings: binder.readings, others: new Map() })
    const known = this.#operations.peek(operation)
    const bytes = binder.readings.length * BYTES_PER_READING + plan.parts * BYTES_PER_PART
    if (known) this.#operations.set(operation, { ...known, bytes: known.bytes + bytes })
    return plan
  }
}

/** Undefined if the request has a bad value. Planning it then gives the error, and says whose it is. */
function match<Plan>(
  plans: Plans<Plan>,
  source: Source,
  values: unknown[],
): Entry<Plan> | { keep(entry: Entry<Plan>): unknown } | undefined {
  let entry = plans.first
  if (!entry) return { keep: (first) => Object.assign(plans, { first }) }
  try {
    for (let at = 0; at < entry.readings.length; at++) {
      const { read, isCondition, expected } = entry.readings[at] as Reading
      const value = read(source as never, values)
      values.push(value)
      if (!isCondition || value === expected) continue
      const { others }: Entry<Plan> = entry
      entry = others.get(at)?.get(value)
      if (!entry) return { keep: (other) => others.set(at, (others.get(at) ?? new Map()).set(value, other)) }
    }
  } catch {
    return undefined
  }
  return entry
}
