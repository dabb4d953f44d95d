import {
  type DirectiveNode,
  type GraphQLSchema,
  Kind,
  type OperationDefinitionNode,
  type ValueNode,
} from 'graphql'
import { badInput } from '../../support/errors.ts'
import { ownDirectives } from './selected.ts'

/** Reads `@access` and `@claim`. Their arguments are always written in the document. */

export interface Access {
  roles: string[]
  /** The role that the operation is lent. */
  as: string | undefined
}

function textsOf(directive: DirectiveNode, argument: string): string[] {
  const within = (value: ValueNode | undefined): string[] => {
    if (value?.kind === Kind.LIST) return value.values.flatMap(within)
    if (value === undefined || (value.kind === Kind.STRING && /^[^\0]+$/.test(value.value)))
      return value ? [value.value] : []
    throw badInput(`@${directive.name.value}(${argument}:) takes names in quotes, and no variable or null.`)
  }
  return within(directive.arguments?.find(({ name }) => name.value === argument)?.value)
}

export function accessOf(directive: DirectiveNode): Access {
  const [roles, [as]] = [textsOf(directive, 'roles'), textsOf(directive, 'as')]
  if (roles.length === 0)
    throw badInput('@access names no role, so nobody could run the operation. Name one.')
  if (as === 'none') throw badInput('To PostgreSQL, "none" is the gateway\'s own login. Lend another role.')
  return { roles, as }
}

/** The name of the claim for each variable that has one. */
export function claimsOf(
  schema: GraphQLSchema,
  node: OperationDefinitionNode,
): [variable: string, claim: string][] {
  return (node.variableDefinitions ?? []).flatMap((definition) =>
    ownDirectives(schema, [definition], 'claim').map((directive): [string, string] => [
      definition.variable.name.value,
      textsOf(directive, 'name').join(),
    ]),
  )
}

/** Who may run an operation, in words. */
export function describeAccess(access: Access | undefined): string {
  return `${access?.roles.join(', ') ?? 'any caller'}${access?.as ? `, as ${access.as}` : ''}`
}
