import {
  type ASTNode,
  type DocumentNode,
  type ExecutableDefinitionNode,
  type FieldNode,
  GraphQLError,
  isExecutableDefinitionNode,
  Kind,
  type OperationDefinitionNode,
  parse,
  type Source,
  visit,
} from 'graphql'
import { SetupError } from '../../support/errors.ts'

/** The operations and fragments of all the files, and what it means for two of them to be the same. */

/** Operations and fragments have their names apart, so a fragment's starts with dots here. */
export type Definitions = Map<string, ExecutableDefinitionNode>

export const labelOf = ({ kind, name }: ExecutableDefinitionNode) =>
  `${kind === Kind.FRAGMENT_DEFINITION ? '...' : ''}${name?.value ?? ''}`

export function placeOf(node: ASTNode | undefined): string {
  return node?.loc ? `${node.loc.source.name}, line ${node.loc.startToken.line}` : 'operations'
}

export const faultAt = (node: ASTNode | undefined, message: string) =>
  new SetupError(`${placeOf(node)}: ${message}`)

function definitionsIn(source: Source): DocumentNode['definitions'] {
  if (/^[\s,]*$/.test(source.body.replace(/#.*/g, ''))) return []
  try {
    return parse(source).definitions
  } catch (error) {
    if (!(error instanceof GraphQLError)) throw error
    throw new SetupError(`${source.name}, line ${error.locations?.[0]?.line}: ${error.message}`)
  }
}

export function readDefinitions(sources: Source[]): Definitions {
  const definitions: Definitions = new Map()
  for (const node of sources.flatMap(definitionsIn)) {
    if (!isExecutableDefinitionNode(node))
      throw faultAt(
        node,
        'This is part of a schema, and no operation or fragment. Move it out of operations.',
      )
    if (!node.name)
      throw faultAt(node, 'This operation has no name. Give it one, as in "query Prices { … }".')
    if (node.kind === Kind.OPERATION_DEFINITION && node.operation === 'subscription')
      throw faultAt(node, 'A named operation is a query or a mutation. Subscriptions are not served.')
    const twin = definitions.get(labelOf(node))
    if (twin)
      throw faultAt(
        node,
        `${node.name.value} is also defined in ${placeOf(twin)}. Rename or remove one of them.`,
      )
    visit(node, {
      Field(field) {
        // A client may add a field of that name, which would then take this one's place.
        if (field.alias?.value === '__typename')
          throw faultAt(field, 'The alias __typename is reserved. Choose another.')
      },
    })
    definitions.set(labelOf(node), node)
  }
  return definitions
}

/** An operation with the fragments that it reaches. */
export function documentOf(
  operation: OperationDefinitionNode,
  find: (label: string) => ExecutableDefinitionNode | undefined,
): DocumentNode {
  const reached = new Set<ExecutableDefinitionNode>([operation])
  for (const definition of reached) {
    visit(definition, {
      FragmentSpread({ name }) {
        const fragment = find(`...${name.value}`)
        if (fragment) reached.add(fragment)
      },
    })
  }
  return { kind: Kind.DOCUMENT, definitions: [...reached] }
}

const isBareTypename = (node: ASTNode) =>
  node.kind === Kind.FIELD &&
  node.name.value === '__typename' &&
  !node.alias &&
  !node.arguments?.length &&
  !node.directives?.length &&
  !node.selectionSet

/** Equal for two definitions that differ only in layout, comments and `__typename`s. */
export function meaningOf(definition: ExecutableDefinitionNode): string {
  return JSON.stringify(definition, (key, value: unknown) => {
    if (key === 'loc' || key === 'block' || key === 'description') return undefined
    return key === 'selections' ? (value as ASTNode[]).filter((each) => !isBareTypename(each)) : value
  })
}

const TYPENAME: FieldNode = { kind: Kind.FIELD, name: { kind: Kind.NAME, value: '__typename' } }

/** The document as a client with a cache sends it: with a `__typename` at the end of each selection but the root's. */
export function withTypenames(document: DocumentNode): DocumentNode {
  return visit(document, {
    SelectionSet: {
      leave(set, _, parent) {
        const isRoot = parent !== undefined && 'kind' in parent && parent.kind === Kind.OPERATION_DEFINITION
        return isRoot || set.selections.some(isBareTypename)
          ? set
          : { ...set, selections: [...set.selections, TYPENAME] }
      },
    },
  })
}
