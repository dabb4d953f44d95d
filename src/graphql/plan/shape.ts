import type { Column, Relation, Table } from '../../catalog/model.ts'
import { withKey } from '../../transaction/rows/key.ts'
import type { Selected } from './selected.ts'

/** What a selection needs of the rows of one table. */
export interface Shape {
  table: Table
  columns: Column[]
  relations: { field: Selected; relation: Relation }[]
  showsVersion: boolean
}

export interface PageShape extends Shape {
  /** False if only counts were selected. */
  rows: boolean
  cursors: boolean
  totalCount: boolean
  hasNextPage: boolean
  hasPreviousPage: boolean
}

/** The selections below every field of this name, whatever its alias. */
export function below(fields: Selected[], name: string): Selected[] {
  return fields.filter(({ field }) => field?.name === name).flatMap(({ children }) => children)
}

export function shapeOf(table: Table, fields: Selected[]): Shape {
  // A custom resolver may read any column of its parent.
  const whole = fields.some(({ field, role }) => field && !role)
  const columns = fields.flatMap(({ role }) =>
    role?.kind === 'column' ? role.column : role?.kind === 'relation' ? role.relation.from : [],
  )
  return {
    table,
    columns: withKey(
      table,
      whole ? [...table.columns.filter((column) => !column.hidden), ...columns] : columns,
    ),
    relations: fields.flatMap((field) =>
      field.role?.kind === 'relation' ? { field, relation: field.role.relation } : [],
    ),
    showsVersion: whole || fields.some(({ role }) => role?.kind === 'version'),
  }
}

const widths = new WeakMap<Selected, number>()

/** How many values each row of a field puts in the reply, apart from those of its relations. */
export function widthOf(field: Selected): number {
  let width = widths.get(field)
  if (width === undefined) {
    width = field.children.reduce(
      (sum, child) => sum + 1 + (child.role?.kind === 'relation' ? 0 : widthOf(child)),
      0,
    )
    widths.set(field, width)
  }
  return width
}

export function pageShape(table: Table, field: Selected): PageShape {
  const has = (fields: Selected[], ...names: string[]) =>
    fields.some((each) => names.includes(each.field?.name ?? ''))
  const [edges, pageInfo] = [below(field.children, 'edges'), below(field.children, 'pageInfo')]
  const cursors = has(edges, 'cursor') || has(pageInfo, 'startCursor', 'endCursor')
  return {
    ...shapeOf(table, [...below(field.children, 'nodes'), ...below(edges, 'node')]),
    rows: cursors || has(field.children, 'nodes', 'edges'),
    cursors,
    totalCount: has(field.children, 'totalCount'),
    hasNextPage: has(pageInfo, 'hasNextPage'),
    hasPreviousPage: has(pageInfo, 'hasPreviousPage'),
  }
}
