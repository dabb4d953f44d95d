import { getNullableType, isListType } from 'graphql'
import { badInput } from '../../support/errors.ts'
import { parseExact, stringifyExact } from '../../support/exact-json.ts'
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

  constructor(operation: Operation, sent: SentVariables) {
    this.#operation = operation
    this.raw = sent.raw
    this.values = sent.coerced
    for (const name of operation.exported)
      this.#unusable.set(name, 'is used before the field that exports it. Move that field up')
    this.#hideUnusable()
  }

  /** Refuses a field that uses a variable with no exported value. A placeholder is never used. */
  requireValues({ uses }: Selected): void {
    for (const [name, why] of this.#unusable) if (uses.has(name)) throw badInput(`$${name} ${why}.`)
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
    const fillsList = inList && isListType(getNullableType(variables.typeOf(name)))
    if (values.length === 0) this.#unusable.set(name, 'has no value, because its export met no row')
    else if (values.length > 1 && !fillsList)
      this.#unusable.set(name, `is not a list, and its export met ${values.length} rows. Declare it as one`)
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
        this.#unusable.set(
          name,
          'was exported a null, or a value that does not fit its type. Declare it as the field is',
        )
      }
    }
  }

  #hideUnusable(): void {
    if (this.#unusable.size === 0) return
    this.values = Object.fromEntries(
      Object.entries(this.values).filter(([name]) => !this.#unusable.has(name)),
    )
  }
}
