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
  isListType,
  isNonNullType,
  typeFromAST,
  type VariableDefinitionNode,
  valueFromAST,
} from 'graphql'
import type { ColumnType } from '../../catalog/model.ts'
import { builtInType } from '../../catalog/virtual.ts'
import { ExactNumber } from '../../support/exact-json.ts'
import { type Variables, variableIn } from './binder.ts'
import { DROPPED_VARIABLE } from './expression-literal.ts'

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

/** The SQL type that a value of each scalar has in an expression. */
export const SQL_TYPES: Record<string, ColumnType> = {
  Int: builtInType('int', 'int4'),
  BigInt: builtInType('bigint', 'int8'),
  Decimal: builtInType('decimal', 'numeric'),
  Float: builtInType('float', 'float8'),
  String: builtInType('text', 'text'),
  Boolean: builtInType('boolean', 'bool'),
  UUID: builtInType('uuid', 'uuid'),
  JSON: builtInType('json', 'jsonb'),
  Base64: builtInType('bytes', 'bytea'),
  Date: builtInType('date', 'date'),
  LocalDateTime: builtInType('timestamp', 'timestamp'),
  DateTime: builtInType('timestamptz', 'timestamptz'),
}

/** Undefined for an input object. Any other type that the database does not have is text. */
export function columnTypeOf(type: GraphQLType): ColumnType | undefined {
  const inner = getNullableType(type)
  if (isListType(inner)) {
    const item = columnTypeOf(inner.ofType)
    return item && { ...item, dimensions: item.dimensions + 1 }
  }
  if (!isLeafType(inner)) return undefined
  const own = Object.hasOwn(SQL_TYPES, inner.name) ? SQL_TYPES[inner.name] : undefined
  return (inner.extensions.columnType as ColumnType | undefined) ?? own ?? SQL_TYPES.String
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

  readonly #isHidden: (name: string) => boolean

  /** `isHidden` tells whether a variable is used in an expression's text. */
  constructor(
    schema: GraphQLSchema,
    definitions: readonly VariableDefinitionNode[],
    isHidden: (name: string) => boolean,
  ) {
    this.#isHidden = isHidden
    this.#schema = schema
    this.#definitions = definitions
    this.#variables = definitions.map((definition) => {
      const type = typeFromAST(schema, definition.type) as GraphQLInputType
      return { name: definition.variable.name.value, type, coerce: coercerOf(type, definition) }
    })
  }

  get names(): string[] {
    return this.#variables.map(({ name }) => name)
  }

  /** Coerces a value for one variable. It throws a `GraphQLError` if that does not fit. */
  coerceOne(name: string, value: unknown): unknown {
    const variable = this.#variables.find((each) => each.name === name)
    return variable?.coerce(plain(variable.type, value))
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
      if (result.errors)
        throw new InvalidVariables(result.errors.map((error) => this.#withAdvice(error, sent)))
      return { raw, coerced: result.coerced }
    }
  }

  #withAdvice(error: GraphQLError, sent: Variables): GraphQLError {
    const name = this.#definitions.find((each) => error.nodes?.includes(each))?.variable.name.value
    if (name === undefined || variableIn(sent, name) !== undefined || !this.#isHidden(name)) return error
    return new GraphQLError(`${error.message} ${DROPPED_VARIABLE}`, { nodes: error.nodes })
  }
}
