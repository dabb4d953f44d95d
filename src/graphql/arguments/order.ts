import type { Column, Relation, Table } from '../../catalog/model.ts'
import { virtualColumn } from '../../catalog/virtual.ts'
import { ref, throughRelations } from '../../database/sql/fragments.ts'
import type { Sort } from '../../database/sql/spec.ts'
import { badInput } from '../../support/errors.ts'
import type { Arguments } from './binder.ts'
import { filterFields } from './filter-fields.ts'
import { requireShortPath, type Scope } from './scope.ts'
import { columnOf } from './values.ts'

/** A column to order by, and the relations that lead to it. */
interface Term extends Sort {
  id: string
  path: Relation[]
}

function parseItem(table: Table, item: unknown, path: Relation[]): Term[] {
  const given = Object.entries(item as Arguments).filter(([, direction]) => direction !== null)
  if (given.length > 1)
    throw badInput(
      'Each item of orderBy names one column, as the members of an object have no order. Use a list.',
    )
  requireShortPath(path.length)
  return given.flatMap(([field, direction]) => {
    const relation = typeof direction === 'object' && filterFields(table).relations.get(field)
    if (relation) return parseItem(relation.target, direction, [...path, relation])
    const column = columnOf(table, field)
    return {
      id: [...path, column].map(({ id }) => id).join('.'),
      path,
      column,
      descending: direction === 'DESC',
    }
  })
}

function parseOrder(table: Table, orderBy: unknown): Term[] {
  const terms = ((orderBy ?? []) as unknown[]).flatMap((item) => parseItem(table, item, []))
  // Only a column's first mention can decide anything.
  const seen = new Set<string>()
  return terms.filter(({ id }) => !seen.has(id) && seen.add(id))
}

function sortColumn({ complexity }: Scope, { id, path, column }: Term): Column {
  if (path.length === 0) return column
  complexity.addRelations(path.length, path.length)
  const related = virtualColumn(
    id,
    complexity.columnName('order'),
    column.type,
    throughRelations(path, ref(column)),
  )
  return {
    ...related,
    sees: path.map(({ target }) => target),
    field: [...path, column].map(({ field }) => field).join('.'),
  }
}

export function bindOrder(scope: Scope, table: Table, orderBy: unknown): Sort[] {
  const { binder } = scope
  const terms = binder.later(orderBy, (given) => parseOrder(table, given))
  binder.decide(terms, (all) => all.map(({ id, descending }) => `${id} ${descending}`).join())
  return binder
    .sample(terms)
    .map((term) => ({ column: sortColumn(scope, term), descending: term.descending }))
}
