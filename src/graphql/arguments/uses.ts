import {
  type DirectiveNode,
  type FieldNode,
  type GraphQLArgument,
  type GraphQLType,
  getNamedType,
  getNullableType,
  isInputObjectType,
  isLeafType,
  isListType,
  isNonNullType,
  Kind,
  type ValueNode,
} from 'graphql'
import { variablesIn } from './binder.ts'
import { ExpressionLiteral, isExpressionType } from './expression-literal.ts'

/** How an argument uses a variable. That decides whether PostgreSQL can hand an export on to it. */
export interface Use {
  name: string
  form: Form
}

/**
 * - `stored`: written to a column, even if it is null.
 * - `argument`: passed to a function, even if it is null.
 * - `operand`, `key` and `amount`: a filter's operand or an offset, a key, and an increment. The gateway acts on a null there.
 * - `list`: the whole list of an `in`.
 * - `other`: something that the plan depends on.
 */
type Form = 'stored' | 'argument' | 'expression' | 'operand' | 'key' | 'amount' | 'list' | 'other'

/** What these forms are like where the schema takes no null. */
const WITHOUT_NULL: Partial<Record<Form, Form>> = { stored: 'operand', argument: 'amount' }

const FORMS: Record<string, Use['form']> = {
  set: 'stored',
  input: 'stored',
  create: 'stored',
  increment: 'amount',
  decrement: 'amount',
  by: 'key',
  where: 'operand',
  require: 'operand',
  offset: 'operand',
}

const all = (value: ValueNode, form: Use['form']) =>
  variablesIn({ arguments: [{ kind: Kind.ARGUMENT, name: { kind: Kind.NAME, value: '' }, value }] }).map(
    (name) => ({ name, form }),
  )

function usesInValue(value: ValueNode, type: GraphQLType | undefined, form: Use['form']): Use[] {
  const [inner, named] = [getNullableType(type), getNamedType(type)]
  if (isExpressionType(named) && (value.kind === Kind.STRING || value.kind === Kind.OBJECT)) {
    const hidden = new ExpressionLiteral(value).hiddenVariables
    return [...hidden.map((name): Use => ({ name, form: 'expression' })), ...all(value, 'expression')]
  }
  if (value.kind === Kind.VARIABLE && isLeafType(named) && !isExpressionType(named))
    return all(value, (isNonNullType(type) && WITHOUT_NULL[form]) || form)
  if (!isInputObjectType(named)) return all(value, 'other')
  if (value.kind === Kind.LIST)
    return value.values.flatMap((item) => usesInValue(item, isListType(inner) ? inner.ofType : type, form))
  if (value.kind !== Kind.OBJECT) return all(value, 'other')
  const compares = named.extensions.isComparison === true
  return value.fields.flatMap(({ name: { value: name }, value: member }) => {
    const own = !compares
      ? form
      : name === 'isNull'
        ? 'other'
        : name === 'in' || name === 'notIn'
          ? 'list'
          : form
    return usesInValue(member, named.getFields()[name]?.type, own)
  })
}

/** The variables in the arguments of a field or a directive, those inside expressions included. */
export function usesIn(
  node: FieldNode | DirectiveNode,
  definitions: readonly GraphQLArgument[] | undefined,
  formOf: (argument: string) => Use['form'] = () => 'other',
): Use[] {
  return (node.arguments ?? []).flatMap(({ name, value }) =>
    usesInValue(value, definitions?.find((each) => each.name === name.value)?.type, formOf(name.value)),
  )
}

/** For the arguments of a table's generated field. */
export const formOfArgument = (name: string) => (Object.hasOwn(FORMS, name) && FORMS[name]) || 'other'
