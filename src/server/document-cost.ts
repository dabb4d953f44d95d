import {
  type DocumentNode,
  type ExecutableDefinitionNode,
  type FieldNode,
  type FragmentDefinitionNode,
  isExecutableDefinitionNode,
  Kind,
  type SelectionSetNode,
} from 'graphql'
import { MOST_FIELDS, tooDeep, tooManyFields } from '../graphql/plan/selected.ts'
import { LockgateError, limitExceeded } from '../support/errors.ts'

/** Over all the operations of a document, with each fragment counted wherever it is spread. */
const MOST_SELECTIONS = 10 * MOST_FIELDS
/** The planner does not look below `__schema`. GraphiQL's query has about 250. */
const MOST_INTROSPECTED = 1000
/** Validation compares every two fields of one name, with their arguments, and every two fragments. */
const MOST_COMPARED = 250_000
const MOST_ARGUMENTS = 100
const FEWEST_CHARACTERS = 1_000_000

/** A selection set, and the fragments that were spread on the way to it. */
type Place = { set: SelectionSetNode; within: string[] }
type Group = [field: FieldNode, within: string[]][]

function argumentLength({ loc, selectionSet, arguments: args, directives }: FieldNode): number {
  if (!loc || !(args?.length || directives?.length)) return 0
  return (selectionSet?.loc?.start ?? loc.end) - loc.start
}

const tooRepetitive = () =>
  limitExceeded('rowsPerTransaction', 'The request repeats fields or fragments too often. Select each once.')

/** Walks a document as validation and execution will, and stops as soon as that proves too much work. */
class Walk {
  readonly reached = new Set<ExecutableDefinitionNode>()
  readonly #fragments = new Map<string, FragmentDefinitionNode>()
  readonly #nesting: number
  #characters: number
  #selections = 0
  #introspected = 0
  #compared = 0

  constructor({ definitions, loc }: DocumentNode, nesting: number) {
    this.#nesting = nesting
    this.#characters = Math.max(2 * (loc?.end ?? 0), FEWEST_CHARACTERS)
    for (const each of definitions)
      if (each.kind === Kind.FRAGMENT_DEFINITION) this.#fragments.set(each.name.value, each)
  }

  select(places: Place[], depth: number, introspects: boolean): void {
    if (depth > this.#nesting) throw tooDeep(this.#nesting)
    const groups = new Map<string, Group>()
    const spread = new Set<string>()
    for (const place of places) this.#collect(place, groups, spread, introspects, depth)
    this.#compared += (spread.size * (spread.size - 1)) / 2
    for (const group of groups.values()) {
      const below: Place[] = []
      const distinct = new Set(group.map(([field]) => field))
      for (const field of distinct) this.#compared += (distinct.size - 1) * (1 + argumentLength(field) / 10)
      let entersSchema = false
      for (const [field, within] of group) {
        entersSchema ||= field.name.value === '__schema' || field.name.value === '__type'
        if (field.selectionSet) below.push({ set: field.selectionSet, within })
      }
      if (this.#compared > MOST_COMPARED) throw tooRepetitive()
      if (below.length > 0) this.select(below, depth + 1, introspects || entersSchema)
    }
  }

  #collect(
    { set, within }: Place,
    groups: Map<string, Group>,
    spread: Set<string>,
    introspects: boolean,
    depth: number,
  ): void {
    if (depth > this.#nesting) throw tooDeep(this.#nesting)
    for (const selection of set.selections) {
      if (++this.#selections > MOST_SELECTIONS) throw tooManyFields()
      if (introspects && ++this.#introspected > MOST_INTROSPECTED)
        throw limitExceeded(
          'rowsPerTransaction',
          `Introspection may select ${MOST_INTROSPECTED} fields at most. Split it.`,
        )
      if (selection.kind === Kind.FIELD) {
        this.#characters -= argumentLength(selection)
        if (this.#characters < 0 || (selection.arguments?.length ?? 0) > MOST_ARGUMENTS) throw tooRepetitive()
        const key = (selection.alias ?? selection.name).value
        const group = groups.get(key) ?? []
        group.push([selection, within])
        groups.set(key, group)
      } else if (selection.kind === Kind.INLINE_FRAGMENT) {
        this.#collect({ set: selection.selectionSet, within }, groups, spread, introspects, depth + 1)
      } else {
        const name = selection.name.value
        const fragment = this.#fragments.get(name)
        spread.add(name)
        // Validation reports a fragment that is unknown, or that spreads itself.
        if (!fragment || within.includes(name)) continue
        this.reached.add(fragment)
        this.#collect(
          { set: fragment.selectionSet, within: [...within, name] },
          groups,
          spread,
          introspects,
          depth + 1,
        )
      }
    }
  }
}

/** Why a document is too costly to validate, if it is. Some of GraphQL's rules take quadratic time, or worse. */
export function excessOf(document: DocumentNode, nesting: number): LockgateError | undefined {
  const walk = new Walk(document, nesting)
  const definitions = document.definitions.filter(isExecutableDefinitionNode)
  try {
    for (const kind of [Kind.OPERATION_DEFINITION, Kind.FRAGMENT_DEFINITION]) {
      for (const each of definitions) {
        if (each.kind === kind && !walk.reached.has(each))
          walk.select([{ set: each.selectionSet, within: [] }], 0, false)
      }
    }
    return undefined
  } catch (error) {
    if (error instanceof LockgateError) return error
    throw error
  }
}
