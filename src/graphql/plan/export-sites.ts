import {
  type GraphQLInputType,
  getNamedType,
  getNullableType,
  isListType,
  isNonNullType,
  Kind,
  print,
} from 'graphql'
import type { Use } from '../arguments/uses.ts'
import type { Role } from '../schema/roles.ts'
import { descendants, type Selected } from './selected.ts'

/** Decides whether PostgreSQL can hand an export on by itself, so that the field which uses it needs no round trip. */

/** A field with `@export`, and the fields above it from the root down. */
export interface Site {
  leaf: Selected
  above: Selected[]
}

export function* sitesIn(field: Selected, above: Selected[] = []): Generator<[name: string, site: Site]> {
  for (const name of field.exports) yield [name, { leaf: field, above }]
  for (const child of field.children) yield* sitesIn(child, [...above, field])
}

export const usesOf = (field: Selected, name: string) =>
  [...descendants([field])].flatMap(({ ownUses }) => ownUses.filter((use) => use.name === name))

/** How an export travels. */
export interface Passage {
  list: boolean
  /** A null is a value to the fields that use it, and no fault. */
  nullable: boolean
  notNull: boolean
}

const WIDER: Record<string, string[]> = { Int: ['BigInt', 'Decimal', 'Float'], BigInt: ['Decimal'] }
const TAKE_NULL: Use['form'][] = ['stored', 'argument', 'expression']
const isList = ({ field }: Selected) => isListType(getNullableType(field?.type))

/** The reply of these can differ from their statement's rows. */
function isRearranged(role: Role | undefined): boolean {
  if (role?.kind === 'function') return !role.called.result.virtual
  return role === undefined || ['lockAll', 'each', 'admin', 'begin'].includes(role.kind)
}

/** Whether each row of the leaf's statement gives it exactly one value in the reply. */
function isOneForEachRow({ leaf, above }: Site): boolean {
  const { role, field } = leaf
  const isValue =
    role?.kind === 'function'
      ? !role.called.returnsSet
      : role?.kind === 'part'
        ? field?.name === 'totalCount'
        : ['column', 'expression', 'statistic'].includes(role?.kind ?? '')
  const belowList = [...above, leaf].slice(above.findIndex(isList) + 1 || Infinity)
  const repeats = belowList.some(({ role }) => role?.kind === 'relation' || role?.kind === 'function')
  return (
    isValue &&
    !repeats &&
    !above.some(
      (each) => isRearranged(each.role) || (each.role?.kind === 'part' && each.field?.name === 'pageInfo'),
    )
  )
}

/** Undefined if the gateway has to see the value first. `user` is a root field that uses it. */
export function passageOf(
  site: Site,
  type: GraphQLInputType | undefined,
  user: Selected,
  uses: Use[],
): Passage | undefined {
  const { leaf, above } = site
  const [from, to] = [getNamedType(leaf.field?.type)?.name ?? '', getNamedType(type)?.name ?? '']
  if (!type || user.custom || !isOneForEachRow(site) || (from !== to && !WIDER[from]?.includes(to)))
    return undefined
  const inner = getNullableType(type)
  const items = isListType(inner) ? inner.ofType : undefined
  const isArray = isList(leaf)
  const neverNull = isNonNullType(leaf.field?.type)
  // An array in a column goes whole, to a list of the same shape.
  if (isArray && (above.some(isList) || String(inner) !== String(getNullableType(leaf.field?.type))))
    return undefined
  const list = items !== undefined && !isArray
  if (list && (isListType(getNullableType(items)) || !(neverNull || above.some(isList)))) return undefined
  const nullable = !list && !neverNull && !isNonNullType(type)
  // PostgreSQL gathers a list in no particular order, which only `in` does not mind.
  const fits = ({ form }: Use) =>
    list ? form === 'list' : TAKE_NULL.includes(form) || (!nullable && form !== 'list' && form !== 'other')
  if (!uses.every(fits) || (uses.length > 0 && namesKeyTwice(user))) return undefined
  return { list, nullable, notNull: list ? isNonNullType(items) : !nullable }
}

/** An upsert's `by` and `create` have to agree, which the gateway can tell only if they are written alike. */
function namesKeyTwice({ role, nodes: [node] }: Selected): boolean {
  if (role?.kind !== 'upsert') return false
  const [by, create] = ['by', 'create'].map(
    (name) => node?.arguments?.find((each) => each.name.value === name)?.value,
  )
  if (by?.kind !== Kind.OBJECT || create?.kind !== Kind.OBJECT) return true
  const keyed = by.fields.flatMap((each) => (each.value.kind === Kind.OBJECT ? each.value.fields : [each]))
  return keyed.some(({ name, value }) =>
    create.fields.some((each) => each.name.value === name.value && print(each.value) !== print(value)),
  )
}
