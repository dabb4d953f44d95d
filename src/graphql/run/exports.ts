import { getNullableType, isListType } from 'graphql'
import { badInput } from '../../support/errors.ts'
import { parseExact, stringifyExact } from '../../support/exact-json.ts'
import { whyUnusable } from '../../transaction/rows/errors.ts'
import type { Variables } from '../arguments/binder.ts'
import { InvalidVariables, type SentVariables } from '../arguments/variables.ts'
import type { Operation } from '../plan/operation.ts'
import type { Selected } from '../plan/selected.ts'

/** A request's variables, as `@export` changes them. One that waits for its export has no value. */
export class Exports {
  raw: Variables
  values: Variables
  readonly #operation: Operation
  /** Why each exported variable cannot be used yet. */
  readonly #unusable = new Map<string, string>()

  /** Those among them that are lists, and whose export met no row. */
  readonly #empty = new Set<string>()

  constructor(operation: Operation, sent: SentVariables) {
    this.#operation = operation
    this.raw = sent.raw
    this.values = sent.coerced
    for (const name of operation.exported)
      this.#unusable.set(name, 'is used before the field that exports it. Move that field up')
    for (const name of operation.ofItems)
      this.#unusable.set(name, 'has a value only inside the each that fills it')
    this.#hideUnusable()
  }

  /** Refuses a field that uses a variable with no exported value. A placeholder is never used. */
  requireValues({ role, ownUses, children }: Selected, needs: string[]): void {
    for (const name of needs) {
      const why = this.#unusable.get(name)
      // A loop over no rows is no fault.
      const isLoopedOver = () =>
        role?.kind === 'each' &&
        ownUses.some((use) => use.name === name) &&
        !children.some(({ uses }) => uses.has(name))
      if (why && !(this.#empty.has(name) && isLoopedOver())) throw badInput(`$${name} ${why}.`)
    }
  }

  /** Takes the exports of some root fields from their part of the reply. */
  export(fields: Selected[], data: Record<string, unknown>): void {
    const found = new Map<string, { values: unknown[]; inList: boolean }>()
    const walk = (field: Selected, parents: unknown[], inList: boolean) => {
      const values = parents
        .map((parent) => Reflect.get(Object(parent), field.key))
        .filter((value) => value !== undefined)
      for (const name of field.exports) found.set(name, { values, inList })
      const objects = values.flat(Infinity).filter((value) => value !== null)
      for (const child of field.children) walk(child, objects, inList || values.some(Array.isArray))
    }
    for (const field of fields) walk(field, [data], false)
    for (const [name, { values, inList }] of found) this.#assign(name, values, inList)
    this.#hideUnusable()
  }

  #assign(name: string, values: unknown[], inList: boolean): void {
    const { variables } = this.#operation
    const isList = isListType(getNullableType(variables.typeOf(name)))
    if (values.length === 0 && isList) this.#empty.add(name)
    else this.#empty.delete(name)
    const fillsList = inList && isList
    if (values.length === 0 || (values.length > 1 && !fillsList))
      this.#unusable.set(name, whyUnusable('exportMissing', values.length))
    else {
      try {
        // Through JSON, so that it arrives exactly as it would if the client had sent it back.
        const value = parseExact(stringifyExact(fillsList ? values : values[0]))
        const { raw, coerced } = variables.coerce({ ...this.raw, [name]: value })
        this.raw = raw
        this.values = coerced
        this.#unusable.delete(name)
      } catch (error) {
        if (!(error instanceof InvalidVariables)) throw error
        this.#unusable.set(name, whyUnusable('exportUnfit'))
      }
    }
  }

  #hideUnusable(): void {
    if (this.#unusable.size === 0) return
    this.values = Object.fromEntries(
      Object.entries(this.values).filter(([name]) => !this.#unusable.has(name)),
    )
    for (const name of this.#empty) this.values[name] = []
  }
}
