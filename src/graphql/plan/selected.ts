import {
  type DirectiveNode,
  type FieldNode,
  type FragmentDefinitionNode,
  type GraphQLCompositeType,
  type GraphQLField,
  type GraphQLSchema,
  getNamedType,
  isCompositeType,
  isObjectType,
  isUnionType,
  Kind,
  type SelectionNode,
  type SelectionSetNode,
} from 'graphql'
import { badInput, limitExceeded } from '../../support/errors.ts'
import { type Variables, variablesIn } from '../arguments/binder.ts'
import { formOfArgument, type Use, usesIn } from '../arguments/uses.ts'
import { type Role, roleOf } from '../schema/roles.ts'

/** A field as a document selects it, with fragments, `@skip` and `@include` worked out and repeats merged. */
export interface Selected {
  /** Its name in the reply, and the names that lead there. */
  key: string
  path: readonly string[]
  nodes: FieldNode[]
  parent: GraphQLCompositeType
  /** Undefined for `__typename` and introspection. */
  field: GraphQLField<unknown, unknown> | undefined
  role: Role | undefined
  children: Selected[]
  locks: DirectiveNode[]
  checks: DirectiveNode[]
  /** It is left out of the reply. */
  redacted: boolean
  /** How its own arguments and directives use variables. */
  ownUses: Use[]
  /** The variables that it exports to. */
  exports: string[]
  /** The variables that it or anything below it uses. */
  uses: Set<string>
  /** It or something below it is not generated, so only GraphQL's executor can complete it. */
  custom: boolean
}

export interface Scope {
  schema: GraphQLSchema
  fragments: Map<string, FragmentDefinitionNode>
  /** A condition on a variable that is not here counts as met: it is waiting for an export. */
  variables: Variables
  depth: number
}

/** Fragments can multiply a short document into a vast selection. */
export const MOST_FIELDS = 5000

export function tooManyFields() {
  return limitExceeded(
    'rowsPerTransaction',
    `A request may select ${MOST_FIELDS} fields at most. Split it, or use a bulk field.`,
  )
}

export function tooDeep(depth: number) {
  return limitExceeded('depth', `The request nests more than ${depth} levels deep. Flatten it.`)
}

export function directivesNamed(
  nodes: readonly { directives?: readonly DirectiveNode[] }[],
  name: string,
): DirectiveNode[] {
  return nodes.flatMap((node) => node.directives ?? []).filter((directive) => directive.name.value === name)
}

/** The same for a directive that a schema of a user's own may have with another meaning. */
export function ownDirectives(
  schema: GraphQLSchema,
  nodes: Parameters<typeof directivesNamed>[0],
  name: string,
): DirectiveNode[] {
  return schema.getDirective(name)?.extensions.lockgate ? directivesNamed(nodes, name) : []
}

export function usesInDirectives(
  schema: GraphQLSchema,
  node: { directives?: readonly DirectiveNode[] },
): Use[] {
  return node.directives?.flatMap((each) => usesIn(each, schema.getDirective(each.name.value)?.args)) ?? []
}

/** The cursors of a page depend on its offset, so the gateway has to know that. */
function formsFor(role: Role | undefined, children: Selected[]): (argument: string) => Use['form'] {
  if (!role || role.kind === 'each') return () => 'other'
  if (role.kind === 'function') return () => 'argument'
  const hasCursors = children.some(({ field }) => field?.name === 'edges' || field?.name === 'pageInfo')
  return (argument) => (argument === 'offset' && hasCursors ? 'other' : formOfArgument(argument))
}

export function exportedName(directive: DirectiveNode): string {
  const value = directive.arguments?.[0]?.value
  if (value?.kind === Kind.STRING) return value.value
  throw badInput('@export(as:) takes the name of a variable as a string, such as "id".')
}

function isIncluded(selection: SelectionNode, variables: Variables): boolean {
  return (selection.directives ?? []).every(({ name, arguments: args }) => {
    const value = args?.[0]?.value
    if ((name.value !== 'skip' && name.value !== 'include') || !value) return true
    const condition =
      value.kind === Kind.VARIABLE ? variables[value.name.value] : value.kind === Kind.BOOLEAN && value.value
    if (condition === null) throw badInput(`The condition of @${name.value} is null. Send true or false.`)
    return condition === undefined || condition === (name.value === 'include')
  })
}

interface Group {
  parent: GraphQLCompositeType
  nodes: FieldNode[]
  uses: string[]
}

/** Builds selections, and counts them against the limits. */
export class Selector {
  readonly #scope: Scope
  #fields = 0

  constructor(scope: Scope) {
    this.#scope = scope
  }

  select(type: GraphQLCompositeType, sets: SelectionSetNode[], path: readonly string[] = []): Selected[] {
    if (path.length >= this.#scope.depth) throw tooDeep(this.#scope.depth)
    const groups = new Map<string, Group>()
    const spread = new Set<string>()
    for (const set of sets) this.#collect(type, set, [], groups, spread)
    return [...groups.values()].map(({ parent, nodes, uses }) => this.field(parent, nodes, path, uses))
  }

  field(
    parent: GraphQLCompositeType,
    nodes: FieldNode[],
    above: readonly string[],
    inherited: string[] = [],
  ): Selected {
    const name = nodes[0]?.name.value ?? ''
    const key = nodes[0]?.alias?.value ?? name
    const path = [...above, key]
    const field = isUnionType(parent) ? undefined : parent.getFields()[name]
    const role = field && roleOf(field)
    const type = field && getNamedType(field.type)
    const children = isCompositeType(type)
      ? this.select(
          type,
          nodes.flatMap((node) => node.selectionSet ?? []),
          path,
        )
      : []
    const { schema } = this.#scope
    const ownUses = [
      ...inherited.map((name): Use => ({ name, form: 'other' })),
      ...nodes.flatMap((node) => [
        ...usesIn(node, field?.args, formsFor(role, children)),
        ...usesInDirectives(schema, node),
      ]),
    ]
    return {
      key,
      path,
      nodes,
      parent,
      field,
      role,
      children,
      locks: directivesNamed(nodes, 'lock'),
      checks: ownDirectives(schema, nodes, 'check'),
      redacted: ownDirectives(schema, nodes, 'redact').length > 0,
      ownUses,
      exports: [...new Set(directivesNamed(nodes, 'export').map(exportedName))],
      uses: new Set([...ownUses.map((use) => use.name), ...children.flatMap((child) => [...child.uses])]),
      custom: (!role && name !== '__typename') || children.some((child) => child.custom),
    }
  }

  /** Under an interface or a union, the fields of every fragment are kept, each under the type that it names. */
  #collect(
    type: GraphQLCompositeType,
    set: SelectionSetNode,
    uses: string[],
    groups: Map<string, Group>,
    spread: Set<string>,
  ): void {
    const { schema, fragments, variables } = this.#scope
    for (const selection of set.selections) {
      if (++this.#fields > MOST_FIELDS) throw tooManyFields()
      if (!isIncluded(selection, variables)) continue
      if (selection.kind === Kind.FIELD) {
        const id = `${type.name}.${(selection.alias ?? selection.name).value}`
        const group = groups.get(id) ?? { parent: type, nodes: [], uses: [] }
        group.nodes.push(selection)
        group.uses.push(...uses)
        groups.set(id, group)
        continue
      }
      if (selection.kind === Kind.FRAGMENT_SPREAD && spread.has(selection.name.value)) continue
      if (selection.kind === Kind.FRAGMENT_SPREAD) spread.add(selection.name.value)
      const fragment =
        selection.kind === Kind.FRAGMENT_SPREAD ? fragments.get(selection.name.value) : selection
      const named = fragment?.typeCondition ? schema.getType(fragment.typeCondition.name.value) : type
      if (!fragment || !isCompositeType(named)) continue
      if (isObjectType(type) && named !== type && (isObjectType(named) || !schema.isSubType(named, type)))
        continue
      const conditions = (selection.directives ?? []).flatMap(variablesIn)
      this.#collect(
        isObjectType(type) ? type : named,
        fragment.selectionSet,
        [...uses, ...conditions],
        groups,
        spread,
      )
    }
  }
}

/** Names the column that has a computed field's value. No column of a table has such an id. */
export const idOf = ({ path }: Pick<Selected, 'path'>) => `~${path.join('.')}`

export function* descendants(fields: Selected[]): Generator<Selected> {
  for (const field of fields) {
    yield field
    yield* descendants(field.children)
  }
}
