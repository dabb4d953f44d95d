import {
  type FieldNode,
  GraphQLError,
  type GraphQLSchema,
  getNullableType,
  isListType,
  isTypeSubTypeOf,
  Kind,
  type ValueNode,
} from 'graphql'
import { badInput } from '../../support/errors.ts'
import type { Input } from '../../transaction/plan/steps.ts'
import type { Arguments, Variables } from './binder.ts'
import type { Scope } from './scope.ts'

/** The arguments of `each`. Which variables an item fills is always written in the document, so no caller can choose. */

const argumentOf = (node: FieldNode, name: string) =>
  node.arguments?.find((each) => each.name.value === name)?.value

function textsIn(value: ValueNode | undefined): string[] {
  if (value?.kind === Kind.LIST) return value.values.flatMap(textsIn)
  if (value === undefined || value.kind === Kind.STRING) return value ? [value.value] : []
  throw badInput('as and position take the names of variables as strings, such as "quantity".')
}

function membersOf(node: FieldNode): string[] {
  const [of, as] = [argumentOf(node, 'of'), argumentOf(node, 'as')]
  if (as || !of) return textsIn(as)
  if (of.kind === Kind.OBJECT) return of.fields.map(({ name }) => name.value)
  throw badInput(
    'each needs the names of its variables. Write of: {product: $products}, or of: $items with as: ["product"].',
  )
}

export const itemVariablesOf = (node: FieldNode) => [
  ...membersOf(node),
  ...textsIn(argumentOf(node, 'position')),
]

/** The items, each as the values of its variables. */
export function bindItems(
  { binder, variables }: Scope,
  schema: GraphQLSchema,
  node: FieldNode,
  args: Arguments,
): Input<Variables[]> {
  const [names, [position], of] = [
    membersOf(node),
    textsIn(argumentOf(node, 'position')),
    argumentOf(node, 'of'),
  ]
  const byColumn = argumentOf(node, 'as') === undefined

  // The items of a list variable have been coerced already.
  const isTyped = (name: string) => {
    const source =
      byColumn && of?.kind === Kind.OBJECT
        ? of.fields.find((each) => each.name.value === name)?.value
        : undefined
    const list = source?.kind === Kind.VARIABLE && getNullableType(variables.typeOf(source.name.value))
    const own = variables.typeOf(name)
    return isListType(list) && own !== undefined && isTypeSubTypeOf(schema, list.ofType, own)
  }
  const untyped = [...names, ...(position ? [position] : [])].filter((name) => !isTyped(name))

  return binder.later(args.of, (given) =>
    (byColumn ? fromLists(names, given as Arguments) : fromObjects(names, given)).map((item, index) => {
      if (position) item[position] = index + 1
      for (const name of untyped) {
        try {
          item[name] = variables.coerceOne(name, item[name])
        } catch (error) {
          throw error instanceof GraphQLError
            ? badInput(`Item ${index + 1} does not fit $${name}. ${error.message}`)
            : error
        }
      }
      return item
    }),
  )
}

function fromLists(names: string[], given: Arguments): Variables[] {
  const lists = names.map((name) => {
    const list = given[name]
    if (Array.isArray(list)) return list as unknown[]
    throw badInput(`of.${name} must be a list. Send one, even if it is empty.`)
  })
  const [first] = lists
  if (!first) throw badInput('of is empty. Give it a list for each variable.')
  const other = lists.findIndex((list) => list.length !== first.length)
  if (other >= 0)
    throw badInput(
      `of.${names[0]} has ${first.length} items and of.${names[other]} has ${lists[other]?.length}. Send lists of one length.`,
    )
  return first.map((_, index) => Object.fromEntries(names.map((name, at) => [name, lists[at]?.[index]])))
}

function fromObjects(names: string[], given: unknown): Variables[] {
  if (!Array.isArray(given)) throw badInput('With as, of must be a list of objects.')
  return given.map((item: unknown, index) => {
    const members = Object.keys(Object(item))
    if (members.length === names.length && names.every((name) => members.includes(name)))
      return { ...(item as Variables) }
    throw badInput(
      `Item ${index + 1} of the list must be an object with exactly these members: ${names.join(', ')}.`,
    )
  })
}
