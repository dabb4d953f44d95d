import {
  coerceInputValue,
  GraphQLError,
  GraphQLFloat,
  type GraphQLInputType,
  GraphQLInt,
  type GraphQLSchema,
  type GraphQLType,
  getNamedType,
  getNullableType,
  getVariableValues,
  isInputObjectType,
  isLeafType,
  isNonNullType,
  typeFromAST,
  type VariableDefinitionNode,
  valueFromAST,
} from 'graphql'
import { ExactNumber } from '../../support/exact-json.ts'
import { type Variables, variableIn } from './binder.ts'

/** A request that cannot be executed at all. Its reply has no `data`. */
export class InvalidVariables extends Error {
  readonly errors: GraphQLError[]

  constructor(errors: readonly GraphQLError[]) {
    super('The variables are not valid.')
    const extensions = { code: 'BAD_USER_INPUT', retryable: false, http: { spec: true, status: 400 } }
    this.errors = errors.map(({ message, nodes }) => new GraphQLError(message, { nodes, extensions }))
  }
}

/**
 * Turns numbers that were kept exact into plain ones wherever the type is a plain number anyway. Input
 * objects lose their prototype, where GraphQL would find a value for a column such as `constructor`.
 */
function plain(type: GraphQLType | undefined, value: unknown): unknown {
  const named = getNamedType(type)
  if (value instanceof ExactNumber)
    return named === GraphQLFloat || named === GraphQLInt ? Number(value.text) : value
  if (Array.isArray(value)) return value.map((each) => plain(type, each))
  if (!isInputObjectType(named) || typeof value !== 'object' || value === null) return value
  const members = Object.entries(value).map(([name, each]) => [
    name,
    plain(named.getFields()[name]?.type, each),
  ])
  return Object.setPrototypeOf(Object.fromEntries(members), null)
}

/** A request's variables as GraphQL's executor takes them, and as its resolvers see them. */
export interface SentVariables {
  raw: Variables
  coerced: Variables
}

/** Coerces the value of one variable, or throws. */
function coercerOf(
  type: GraphQLInputType,
  { defaultValue }: VariableDefinitionNode,
): (value: unknown) => unknown {
  const [inner, fallback] = [getNullableType(type), defaultValue && valueFromAST(defaultValue, type)]
  const leaf = isLeafType(inner) ? inner : undefined
  const mayLack = defaultValue !== undefined || !isNonNullType(type)
  return (value) => {
    if (value === undefined && mayLack) return fallback
    return (
      (value !== null && value !== undefined ? leaf?.parseValue(value) : undefined) ??
      coerceInputValue(value, type)
    )
  }
}

/** The variables that an operation declares. */
export class VariableTypes {
  readonly #schema: GraphQLSchema
  readonly #definitions: readonly VariableDefinitionNode[]
  readonly #variables: { name: string; type: GraphQLInputType; coerce(value: unknown): unknown }[]

  constructor(schema: GraphQLSchema, definitions: readonly VariableDefinitionNode[]) {
    this.#schema = schema
    this.#definitions = definitions
    this.#variables = definitions.map((definition) => {
      const type = typeFromAST(schema, definition.type) as GraphQLInputType
      return { name: definition.variable.name.value, type, coerce: coercerOf(type, definition) }
    })
  }

  typeOf(name: string): GraphQLInputType | undefined {
    return this.#variables.find((each) => each.name === name)?.type
  }

  coerce(sent: Variables): SentVariables {
    try {
      const coerced: Variables = Object.create(null)
      for (const { name, coerce } of this.#variables) {
        const value = coerce(variableIn(sent, name))
        if (value !== undefined) coerced[name] = value
      }
      return { raw: sent, coerced }
    } catch {
      // Either a value has to be made plain first, or GraphQL has to word the error.
      const raw = Object.fromEntries(
        Object.entries(sent).map(([name, value]) => [name, plain(this.typeOf(name), value)]),
      )
      const result = getVariableValues(this.#schema, this.#definitions, raw, { maxErrors: 10 })
      if (result.errors) throw new InvalidVariables(result.errors)
      return { raw, coerced: result.coerced }
    }
  }
}
