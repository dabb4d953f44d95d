import {
  GraphQLError,
  GraphQLFloat,
  GraphQLInt,
  type GraphQLType,
  getNamedType,
  getVariableValues,
  isInputObjectType,
  typeFromAST,
} from 'graphql'
import { ExactNumber } from '../../support/exact-json.ts'
import type { Operation } from '../plan/operation.ts'
import type { Variables } from '../plan/selected.ts'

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

/** Returns the variables as GraphQL's executor takes them, and as its resolvers see them. */
export function coerceVariables(
  { schema, node }: Operation,
  sent: Variables,
): { raw: Variables; coerced: Variables } {
  const definitions = node.variableDefinitions ?? []
  let raw = sent
  let result = getVariableValues(schema, definitions, raw, { maxErrors: 10 })
  if (result.errors) {
    const typeOf = (name: string) => {
      const definition = definitions.find(({ variable }) => variable.name.value === name)
      return definition && typeFromAST(schema, definition.type)
    }
    raw = Object.fromEntries(Object.entries(sent).map(([name, value]) => [name, plain(typeOf(name), value)]))
    result = getVariableValues(schema, definitions, raw, { maxErrors: 10 })
  }
  if (result.errors) throw new InvalidVariables(result.errors)
  return { raw, coerced: result.coerced }
}
