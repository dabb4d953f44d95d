import type { Column, SqlFunction, Table } from '../../catalog/model.ts'
import { INTEGER, NO_TABLE } from '../../catalog/virtual.ts'
import { callSql, WHOLE_ROW } from '../../database/sql/calls.ts'
import { isCheck } from '../../database/sql/spec.ts'
import type { Handover } from '../../transaction/plan/steps.ts'
import { withKey } from '../../transaction/rows/key.ts'
import type { Statistic } from '../schema/roles.ts'
import {
  callArguments,
  checkColumns,
  expressionColumn,
  presenceCheck,
  statisticSql,
  valueColumn,
} from './computed.ts'
import type { Context } from './context.ts'
import type { Selected } from './selected.ts'

/** What a selection needs of the rows of one statement. */
export interface Shape {
  table: Table
  columns: Column[]
  /** The relations and functions that need a statement of their own. */
  related: Selected[]
  exports: Handover[]
  showsVersion: boolean
}

export interface PageShape extends Shape {
  /** False if only counts were selected. */
  rows: boolean
  cursors: boolean
  /** Present if it has `totalCount` or `aggregate`. */
  totals: Shape | undefined
  hasNextPage: boolean
  hasPreviousPage: boolean
}

/** Every field of this name, whatever its alias. */
export const named = (fields: Selected[], name: string) => fields.filter(({ field }) => field?.name === name)
const childrenOf = (fields: Selected[]) => fields.flatMap(({ children }) => children)

/** A function that gives one value and writes nothing is called by the statement that returns its row. */
export const isInline = ({ value, returnsSet, volatile, isVoid }: SqlFunction) =>
  value !== undefined && !returnsSet && !volatile && !isVoid

/** Collects what the fields of one statement's rows need of it. */
class Collector {
  readonly shape: Shape
  /** The columns that computed values rest on. */
  readonly behind: Column[] = []
  readonly #context: Context

  constructor(context: Context, table: Table) {
    this.#context = context
    this.shape = { table, columns: [], related: [], exports: [], showsVersion: false }
  }

  /** For a field that returns the rows. */
  rows(owner: Selected): void {
    const { table, columns } = this.shape
    columns.push(...checkColumns(this.#context, { table }, owner.checks, owner))
  }

  field(field: Selected): void {
    const [context, { shape }, { role }] = [this.#context, this, field]
    const { table, columns } = shape
    if (!role && field.field) {
      // A custom resolver may read any column of its parent.
      columns.unshift(...table.columns.filter((column) => !column.hidden))
      shape.showsVersion = true
    } else if (role?.kind === 'column') this.value(field, role.column)
    else if (role?.kind === 'version') shape.showsVersion = true
    else if (role?.kind === 'computed') {
      this.rows(field)
      for (const child of field.children) this.field(child)
    } else if (role?.kind === 'expression') {
      const { column, reads } = expressionColumn(context, { table }, field, role.type)
      this.behind.push(...reads)
      this.value(field, column)
    } else if (role?.kind === 'function' && role.called.value && isInline(role.called)) {
      const { called } = role
      this.behind.push(...table.columns.filter((column) => !column.hidden))
      const call = callSql(called, callArguments(context, field, called))
      this.value(field, { ...valueColumn(context, field, role.called.value.type, call), sees: called.sees })
    } else if (role?.kind === 'relation' || role?.kind === 'function') {
      shape.related.push(field)
      columns.push(...(role.kind === 'relation' ? role.relation.from : [WHOLE_ROW]))
    }
  }

  /** For a scalar field. Its checks may be about the other columns of `about` too. */
  value(field: Selected, column: Column, about = this.shape.table): void {
    const { columns, exports } = this.shape
    columns.push(column, ...checkColumns(this.#context, { table: about, self: column }, field.checks, field))
    for (const { into, name, user, notNull, finite } of this.#context.handovers?.given.get(field) ?? [])
      exports.push({
        name,
        user,
        spec: { into, column, notNull, finite: finite && ['decimal', 'float'].includes(column.type.kind) },
      })
  }

  finish(): Shape {
    const { shape } = this
    // A version belongs to the values beside it, so the reply has to know what those were computed from.
    return {
      ...shape,
      columns: withKey(shape.table, [...shape.columns, ...(shape.showsVersion ? this.behind : [])]),
    }
  }
}

/** `owners` are the fields that return the rows. If they are `optional`, there may be no row. */
export function shapeOf(
  context: Context,
  table: Table,
  owners: Selected[],
  optional = false,
  fields = childrenOf(owners),
): Shape {
  const collector = new Collector(context, table)
  for (const owner of owners) {
    if (optional) collector.shape.columns.push(...presenceCheck(context, owner))
    collector.rows(owner)
  }
  for (const field of fields) collector.field(field)
  return collector.finish()
}

/**
 * What a write returns is computed on its own row as written, and on other rows as they were before. So what could
 * differ afterwards is left to a second statement, and the second shape is for that.
 */
export function splitAfterWrite(shape: Shape): [Shape, Shape?] {
  const { table, columns, exports } = shape
  const isStale = (column: Column) => {
    const { sees = [] } = column
    if (sees.length === 0) return table.hasTriggers && isCheck(column)
    return sees === 'all' || sees.includes(table) || table.hasTriggers || table.cascades
  }
  if (!columns.some(isStale)) return [shape]
  const part = (later: boolean) => ({
    ...shape,
    columns: columns.filter((column) => table.key.includes(column) || isStale(column) === later),
    exports: exports.filter(({ spec }) => isStale(spec.column) === later),
  })
  const second = part(true)
  // A row that a trigger has deleted, or that a policy now hides, passes no check.
  return [part(false), { ...second, columns: second.columns.map((column) => needingRow(column, true)) }]
}

export const needingRow = (column: Column, needsRow: boolean) =>
  isCheck(column) ? { ...column, check: { ...column.check, needsRow } } : column

/** For a function that returns plain values. */
export function valueShape(context: Context, field: Selected, table: Table, value: Column): Shape {
  const collector = new Collector(context, table)
  collector.value(field, value, NO_TABLE)
  return collector.finish()
}

function totalsShape(context: Context, table: Table, { children }: Selected): Shape | undefined {
  const [counts, aggregates] = [
    named(children, 'totalCount'),
    children.filter(({ role }) => role?.kind === 'aggregate'),
  ]
  if (counts.length + aggregates.length === 0) return undefined
  const collector = new Collector(context, table)
  const add = (field: Selected, name?: Statistic) => {
    const { role } = field
    if (role?.kind === 'statistics') for (const child of field.children) add(child, role.name)
    else if (role?.kind === 'statistic')
      collector.value(
        field,
        valueColumn(context, field, role.type, statisticSql(name, role.column)),
        NO_TABLE,
      )
  }
  for (const field of childrenOf(aggregates)) add(field)
  // The statement has the count anyway, so only one that is checked or handed on needs a column.
  for (const field of counts.filter((each) => each.checks.length > 0 || context.handovers?.given.has(each)))
    collector.value(field, valueColumn(context, field, INTEGER, statisticSql(undefined, undefined)), NO_TABLE)
  return collector.shape
}

export function pageShape(context: Context, table: Table, field: Selected): PageShape {
  const has = (fields: Selected[], ...names: string[]) => names.some((name) => named(fields, name).length > 0)
  const [edges, pageInfo] = [named(field.children, 'edges'), childrenOf(named(field.children, 'pageInfo'))]
  const nodes = [...named(field.children, 'nodes'), ...named(childrenOf(edges), 'node')]
  const cursors = has(childrenOf(edges), 'cursor') || has(pageInfo, 'startCursor', 'endCursor')
  return {
    ...shapeOf(context, table, [field, ...edges, ...nodes], false, childrenOf(nodes)),
    rows: cursors || has(field.children, 'nodes', 'edges') || field.checks.length > 0,
    cursors,
    totals: totalsShape(context, table, field),
    hasNextPage: has(pageInfo, 'hasNextPage'),
    hasPreviousPage: has(pageInfo, 'hasPreviousPage'),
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
