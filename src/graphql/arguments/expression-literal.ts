import { GraphQLError, type GraphQLNamedType, GraphQLScalarType, Kind, type ValueNode } from 'graphql'
import { variablesNamedIn } from '../../expression/tokens.ts'

export const DROPPED_VARIABLE =
  'Some clients drop a variable that is used only inside a string. Write {expr: "… $name …", with: {name: $name}}.'

function refuse(message: string): never {
  throw new GraphQLError(message, { extensions: { code: 'BAD_USER_INPUT', retryable: false } })
}

export const NOT_IN_DOCUMENT =
  'An expression must be written in the document, and cannot come in a variable. Send values as variables, and use them in it as $name.'

/** An expression as a document has it. Its members are private, so that nothing takes it for an input object. */
export class ExpressionLiteral {
  readonly #text: string
  readonly #bindings: Map<string, ValueNode>

  constructor(node: ValueNode) {
    const members = new Map(
      node.kind === Kind.OBJECT
        ? node.fields.map(({ name, value }) => [name.value, value])
        : [['expr', node]],
    )
    const [text, bindings] = [members.get('expr'), members.get('with')]
    if (text?.kind === Kind.VARIABLE) refuse(NOT_IN_DOCUMENT)
    if (
      text?.kind !== Kind.STRING ||
      members.size > (bindings ? 2 : 1) ||
      (bindings && bindings.kind !== Kind.OBJECT)
    )
      refuse('An expression must be a string, or {expr: "…", with: {name: $variable}}.')
    this.#text = text.value
    this.#bindings = new Map(bindings?.fields.map(({ name, value }) => [name.value, value]))
  }

  get text(): string {
    return this.#text
  }

  /** What `with` gives for each name. */
  get bindings(): ReadonlyMap<string, ValueNode> {
    return this.#bindings
  }

  /** The operation's variables that it uses where no other tool can see that. */
  get hiddenVariables(): string[] {
    return variablesNamedIn(this.#text).filter((name) => !this.#bindings.has(name))
  }
}

export function expressionScalar(name: string): GraphQLScalarType {
  return new GraphQLScalarType({
    name,
    description:
      'An SQL expression, written in the document: "round(price * $rate, 2)", or {expr: "price * $rate", with: {rate: $rate}}.',
    extensions: { isExpression: true },
    parseValue: () => refuse(NOT_IN_DOCUMENT),
    parseLiteral: (node) => new ExpressionLiteral(node),
  })
}

export const isExpressionType = (type: GraphQLNamedType | null | undefined) =>
  type?.extensions.isExpression === true
