import { readFileSync } from 'node:fs'
import { DISTRICTS, lastNames, NAME_SHIFT, type Scale, SYLLABLES } from './scale.ts'

/** What TPC-C's terminals type in (clauses 2.4 to 2.8), with no keying or thinking time. */

const read = (name: string) => readFileSync(new URL(`operations/${name}.graphql`, import.meta.url), 'utf8')

export const OPERATIONS = {
  newOrder: read('new-order'),
  payment: read('payment'),
  orderStatus: read('order-status'),
  delivery: read('delivery'),
  stockLevel: read('stock-level'),
}

export const OPERATIONS_ON_CITUS = { ...OPERATIONS, stockLevel: read('../citus/stock-level') }

export interface Input {
  name: keyof typeof OPERATIONS
  variables: Record<string, unknown>
  /** Its last item does not exist, so it has to roll back. */
  mistyped?: boolean
}

export class Terminal {
  readonly #scale: Scale
  readonly #random: () => number

  constructor(scale: Scale, random = Math.random) {
    this.#scale = scale
    this.#random = random
  }

  /** The next transaction of the mix, at any of the warehouses. */
  next(): Input {
    const [share, warehouse] = [this.#between(1, 100), this.#between(1, this.#scale.warehouses)]
    const district = this.#between(1, DISTRICTS)
    if (share <= 45) return this.#newOrder(warehouse, district)
    if (share <= 88) return this.#payment(warehouse, district)
    if (share <= 92) return { name: 'orderStatus', variables: { warehouse, district, ...this.#idOrName() } }
    if (share <= 96) return { name: 'delivery', variables: { warehouse, carrier: this.#between(1, 10) } }
    return { name: 'stockLevel', variables: { warehouse, district, threshold: this.#between(10, 20) } }
  }

  #newOrder(warehouse: number, district: number): Input {
    const lines = <T>(draw: () => T) => Array.from({ length: count }, draw)
    const [count, mistyped] = [this.#between(5, 15), this.#between(1, 100) === 1]
    const items = lines(() => this.#skewed(8191, this.#scale.items, 7911) + 1)
    if (mistyped) items[count - 1] = this.#scale.items + 1
    const suppliers = lines(() => this.#perhapsRemote(warehouse, 1))
    const quantities = lines(() => this.#between(1, 10))
    const variables = { warehouse, district, customer: this.#customer(), items, suppliers, quantities }
    return { name: 'newOrder', variables, mistyped }
  }

  #payment(warehouse: number, district: number): Input {
    const customerWarehouse = this.#perhapsRemote(warehouse, 15)
    const customerDistrict = customerWarehouse === warehouse ? district : this.#between(1, DISTRICTS)
    const amount = (this.#between(100, 500_000) / 100).toFixed(2)
    return {
      name: 'payment',
      variables: { warehouse, district, customerWarehouse, customerDistrict, amount, ...this.#idOrName() },
    }
  }

  #idOrName(): { customer: number | null; lastName: string | null } {
    if (this.#between(1, 100) > 60) return { customer: this.#customer(), lastName: null }
    const digits = String(this.#skewed(255, lastNames(this.#scale), NAME_SHIFT.run)).padStart(3, '0')
    return { customer: null, lastName: [...digits].map((digit) => SYLLABLES[Number(digit)]).join('') }
  }

  #customer(): number {
    return this.#skewed(1023, this.#scale.customers, 259) + 1
  }

  #perhapsRemote(home: number, percent: number): number {
    const { warehouses } = this.#scale
    if (warehouses === 1 || this.#between(1, 100) > percent) return home
    return ((home - 1 + this.#between(1, warehouses - 1)) % warehouses) + 1
  }

  /** The specification's NURand, from 0. It makes some of `count` numbers much more popular than others. */
  #skewed(mask: number, count: number, shift: number): number {
    return ((this.#between(0, mask) | this.#between(0, count - 1)) + shift) % count
  }

  #between(low: number, high: number): number {
    return low + Math.floor(this.#random() * (high - low + 1))
  }
}
