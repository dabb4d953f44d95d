import { type GraphQLLeafType, GraphQLList, GraphQLNonNull, type GraphQLOutputType } from 'graphql'
import { decode } from '../../catalog/values.ts'
import type { Row } from '../../transaction/row.ts'
import type { Selected } from '../plan/selected.ts'
import { Page } from './fetch.ts'
import type { Run } from './run.ts'

/**
 * Makes the reply for generated fields straight from their rows, which is several times quicker than
 * GraphQL's executor. It knows nothing of errors: if it throws, the executor is run to report them.
 */
export function completeRoot(run: Run, field: Selected): unknown {
  return field.field
    ? completeValue(run, field, field.field.type, run.values.get(field.key))
    : field.parent.name
}

export function correctVersions(run: Run): void {
  run.versions.correct((field, row) => Reflect.get(completeObject(run, [field], row), field.key))
}

/** A relation that was loaded with its row. Undefined if it was not. */
export function relatedValue(run: Run, row: Row, field: Selected): unknown {
  const value = row.related?.get(field)
  // After the commit it is too late to refuse, so a request that could be refused commits later.
  if (!value || run.tx.ended) return value
  const rows = value instanceof Page ? value.nodes.length : 1
  run.budget.show(rows)
  run.budget.showValues(field, rows)
  return value
}

function completeValue(run: Run, field: Selected, type: GraphQLOutputType, value: unknown): unknown {
  if (value === null || value === undefined) {
    if (type instanceof GraphQLNonNull) throw new Error(`${field.key} is null.`)
    return null
  }
  const inner = type instanceof GraphQLNonNull ? type.ofType : type
  if (inner instanceof GraphQLList)
    return (value as unknown[]).map((item) => completeValue(run, field, inner.ofType, item))
  if (field.children.length > 0 || !('serialize' in inner)) return completeObject(run, field.children, value)
  if (Array.isArray(value) && inner.name !== 'JSON')
    throw new Error(`${field.key} has more dimensions than its column declares.`)
  return (inner as GraphQLLeafType).serialize(value)
}

function completeObject(run: Run, fields: Selected[], source: unknown): object {
  const object: Record<string, unknown> = {}
  const row = source as Row
  for (const selected of fields) {
    const { key, field, role } = selected
    if (key === '__proto__') throw new Error('This alias needs an object without a prototype.')
    if (!field) {
      object[key] = selected.parent.name
      continue
    }
    let value: unknown
    if (role?.kind === 'column') value = decode(role.column, row.cell(role.column) ?? null)
    else if (role?.kind === 'relation') value = relatedValue(run, row, selected)
    else if (role?.kind === 'lockMode') value = run.tx.engine.levels.nameOf(row.level)
    else if (role?.kind === 'version') {
      value = row.version
      if (!run.tx.readOnly) run.versions.note({ row, root: selected.path[0], fields, holder: () => object })
    } else value = (source as Record<string, unknown>)[field.name]
    object[key] = completeValue(run, selected, field.type, value)
  }
  return object
}
