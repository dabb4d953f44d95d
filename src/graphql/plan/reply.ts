import { type GraphQLOutputType, isLeafType, isListType, isNonNullType } from 'graphql'
import { decode } from '../../catalog/values.ts'
import type { Row } from '../../transaction/rows/row.ts'
import { idOf, type Selected } from './selected.ts'

import { isInline } from './shape.ts'

/** What a reply needs of its request, besides the rows. */
export interface Replying {
  related(row: Row, field: Selected): unknown
  lockMode(row: Row): string
  /** Is told that `object`, which has these fields, shows the row's version. */
  showsVersion(row: Row, fields: Selected[], object: Record<string, unknown>): void
}

/**
 * Makes a part of the reply straight from rows, which is several times quicker than GraphQL's executor. It knows
 * nothing of errors: if it throws, the executor is run to report them.
 */
export type Completer = (value: unknown, request: Replying) => unknown

/** For a generated field, from the value that its resolver would give. */
export function completerOf(
  selected: Selected,
  type: GraphQLOutputType | undefined = selected.field?.type,
): Completer {
  const { key, parent, children } = selected
  if (!type) return () => parent.name
  const inner = isNonNullType(type) ? type.ofType : type
  let complete: Completer
  if (isListType(inner)) {
    const item = completerOf(selected, inner.ofType)
    complete = (value, request) => (value as unknown[]).map((each) => item(each, request))
  } else if (isLeafType(inner)) {
    complete = (value) => {
      if (Array.isArray(value) && inner.name !== 'JSON')
        throw new Error(`${key} has more dimensions than its column declares.`)
      return inner.serialize(value)
    }
  } else complete = objectCompleter(children, selected.role?.kind === 'each' ? readerOfItem : readerOf)
  return (value, request) => {
    if (value !== null && value !== undefined) return complete(value, request)
    if (inner !== type) throw new Error(`${key} is null.`)
    return null
  }
}

export function objectCompleter(fields: Selected[], readerFor = readerOf): Completer {
  const members = fields.map((field) => ({
    key: field.key,
    read: readerFor(field),
    complete: completerOf(field),
  }))
  const showsVersion = fields.some(({ role }) => role?.kind === 'version')
  const needsNoPrototype = fields.some(({ key }) => key === '__proto__')
  return (source, request) => {
    const object: Record<string, unknown> = needsNoPrototype ? Object.create(null) : {}
    if (showsVersion) request.showsVersion(source as Row, fields, object)
    for (const { key, read, complete } of members)
      object[key] = complete(read(source as Row, request), request)
    return object
  }
}

/** The values of the fields inside a loop, for one item, by their keys in the reply. */
export type Item = Map<string, unknown>

function readerOfItem({ key }: Selected): (item: unknown) => unknown {
  return (item) => (item as Item).get(key)
}

function readerOf(selected: Selected): (row: Row, request: Replying) => unknown {
  const { role, field } = selected
  switch (role?.kind) {
    case 'column':
      return (row) => decode(role.column, row.cell(role.column) ?? null)
    case 'relation':
      return (row, request) => request.related(row, selected)
    case 'function':
    case 'expression':
    case 'statistic': {
      if (role.kind === 'function' && !isInline(role.called))
        return (row, request) => request.related(row, selected)
      const id = idOf(selected)
      return (row) => row.computed(id)
    }
    case 'computed':
    case 'statistics':
      return (row) => row
    case 'aggregate':
      return (page) => Reflect.get(page, 'totals')
    case 'lockMode':
      return (row, request) => request.lockMode(row)
    case 'version':
      return (row) => row.version
    default:
      return (source) => field && Reflect.get(source, field.name)
  }
}
