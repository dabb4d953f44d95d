import { type FieldNode, type GraphQLField, getArgumentValues, Kind, type ValueNode } from 'graphql'
import type { Exported } from '../../database/sql/statement.ts'
import { fixed, type Input, type Values } from '../../transaction/plan/steps.ts'

/**
 * Arguments are planned without their variables. In each variable's place stands an `Unknown`, with which the
 * planner can do two things: have it turned into a value when the plan runs, or ask a question about it now. The
 * answers are the conditions under which the plan holds.
 */

export type Variables = Record<string, unknown>
export type Arguments = Record<string, unknown>

/** What a plan reads of a request. */
export interface Source {
  variables: Variables
}

/** One value that a plan reads. If it is a condition, the plan holds only while the value is `expected`. */
export interface Reading {
  read(source: never, values: Values): unknown
  isCondition: boolean
  expected: unknown
}

type Reader = (variables: Variables) => unknown

/** A variable, or a member of one. It is neither null nor missing. */
class Unknown {
  readonly read: Reader

  constructor(read: Reader) {
    this.read = read
  }
}

/** The variables in the arguments of a field or a directive. */
export function variablesIn(node: Pick<FieldNode, 'arguments'>): string[] {
  const within = (value: ValueNode): string[] => {
    if (value.kind === Kind.VARIABLE) return [value.name.value]
    if (value.kind === Kind.LIST) return value.values.flatMap(within)
    return value.kind === Kind.OBJECT ? value.fields.flatMap((field) => within(field.value)) : []
  }
  return node.arguments?.flatMap(({ value }) => within(value)) ?? []
}

export const variableIn = (variables: Variables, name: string) =>
  Object.hasOwn(variables, name) ? variables[name] : undefined

/** Makes the function that puts a request's variables into a value. Undefined if the value has none. */
function readerOf(value: unknown): Reader | undefined {
  if (value instanceof Unknown) return value.read
  if (typeof value !== 'object' || value === null) return undefined
  const parts = Object.entries(value).map(([name, part]) => ({ name, part, read: readerOf(part) }))
  if (parts.every(({ read }) => !read)) return undefined
  if (Array.isArray(value))
    return (variables) => parts.map(({ part, read }) => (read ? read(variables) : part))
  if (parts.some(({ name }) => name === '__proto__'))
    return (variables) =>
      Object.fromEntries(parts.map(({ name, part, read }) => [name, read ? read(variables) : part]))
  return (variables) => {
    const object: Arguments = {}
    for (const { name, part, read } of parts) object[name] = read ? read(variables) : part
    return object
  }
}

/** Which members an object has, and which of them are null. */
function membersOf(object: unknown): string {
  let names = ''
  for (const name in object as Arguments)
    names += (object as Arguments)[name] === null ? `${name}?` : `${name},`
  return names
}

/** Records what one plan reads of its request, while it reads that of the request for which it is being made. */
export class Binder<Request extends Source = Source> {
  readonly readings: Reading[] = []
  #current: { source: Request; values: unknown[] } | undefined
  readonly #varying = new Set<Input<unknown>>()
  readonly #variables: Variables = Object.create(null)
  readonly #asked = new Set<string>()
  #exports: ReadonlyMap<string, Exported> | undefined

  constructor(source: Request, values: unknown[]) {
    this.#current = { source, values }
  }

  get current(): { source: Request; values: unknown[] } {
    if (!this.#current) throw new Error('This plan is complete.')
    return this.#current
  }

  /** A plan keeps nothing of the request for which it was made. */
  finish(): void {
    this.#current = undefined
  }

  /** A value that is worked out for each request. */
  input<T>(read: (source: Request, values: Values) => T): Input<T> {
    const { source, values } = this.current
    const input = slotAt<T>(values.push(read(source, values)) - 1)
    this.readings.push({ read, isCondition: false, expected: undefined })
    this.#varying.add(input)
    return input
  }

  /** A value on which the plan depends. It is compared with `===`. */
  condition<T>(read: (source: Request, values: Values) => T): T {
    const { source, values } = this.current
    const expected = read(source, values)
    values.push(expected)
    this.readings.push({ read, isCondition: true, expected })
    return expected
  }

  /** Says which variables the root field that is planned next gets from exports within its batch. */
  useExports(exports: ReadonlyMap<string, Exported> | undefined): void {
    this.#exports = exports
  }

  exported(name: string): Exported | undefined {
    return this.#exports?.get(name)
  }

  /** The arguments of a field. Whether each variable is null or missing is a condition. */
  argumentsOf(field: GraphQLField<unknown, unknown>, node: FieldNode): Arguments {
    for (const name of variablesIn(node)) {
      if (this.#asked.has(name) || this.exported(name)) continue
      this.#asked.add(name)
      const sent = this.condition(({ variables }) =>
        variableIn(variables, name) == null ? variableIn(variables, name) : true,
      )
      if (sent !== undefined) this.#variables[name] = sent && new Unknown((variables) => variables[name])
    }
    const variables = this.#exports
      ? { ...this.#variables, ...Object.fromEntries(this.#exports) }
      : this.#variables
    return getArgumentValues(field, node, variables)
  }

  /** Whether a variable that `argumentsOf` has met was sent. */
  isSent(name: string): boolean {
    return name in this.#variables || this.exported(name) !== undefined
  }

  /** Some variables of simple types, whose values are conditions. */
  pin(names: string[]): Variables {
    const pinned: Variables = Object.create(null)
    for (const name of names) {
      const value = this.condition(({ variables }) => variableIn(variables, name))
      if (value !== undefined) pinned[name] = value
    }
    return pinned
  }

  /** What `parse` makes of an argument. A literal is parsed once. */
  later<T>(value: unknown, parse: (value: unknown) => T): Input<T> {
    const read = readerOf(value)
    return read ? this.input(({ variables }) => parse(read(variables))) : fixed(parse(value))
  }

  /** The same, where `parse` needs more of the request than the argument. */
  each(value: unknown, use: (value: unknown, source: Request) => void): void {
    const read = readerOf(value)
    this.input((source) => use(read ? read(source.variables) : value, source))
  }

  /** The value of an input for this request. The plan may use no more of it than `decide` has made a condition. */
  sample<T>(input: Input<T>): T {
    return input(this.current.values)
  }

  /** The answer to a question about an input, which becomes a condition. */
  decide<T, Answer>(input: Input<T>, question: (value: T) => Answer): Answer {
    return this.#varying.has(input)
      ? this.condition((_, values) => question(input(values)))
      : question(this.sample(input))
  }

  /** The same for an argument. Without a question, its whole value is the condition. */
  ask<Answer = unknown>(value: unknown, question = (whole: unknown) => whole as Answer): Answer {
    const read = readerOf(value)
    return read ? this.condition(({ variables }) => question(read(variables))) : question(value)
  }

  /** The members of an input object, or the items of a list. Which there are is a condition. */
  members(value: unknown): [name: string, value: unknown][] {
    if (!(value instanceof Unknown)) return Object.entries(value ?? {})
    this.ask(value, membersOf)
    const members = Object.entries(value.read(this.current.source.variables) as Arguments)
    return members.map(([name, member]) => [name, member === null ? null : memberOf(value, name)])
  }
}

const slotAt =
  <T>(slot: number): Input<T> =>
  (values) =>
    values[slot] as T

const memberOf = ({ read }: Unknown, name: string) =>
  new Unknown((variables) => (read(variables) as Arguments)[name])
