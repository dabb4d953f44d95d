import { type SQL, sql } from 'drizzle-orm'
import type { Column } from '../../catalog/model.ts'
import type { Cell } from '../../catalog/values.ts'
import { cast } from './fragments.ts'
import type { Assignment, Cells, Condition, RowSet, Spec } from './spec.ts'
import { Bound, param } from './statement.ts'

/** The values that a statement gives for one column. Those that it stores have to fit the column's size too. */
export interface Input {
  column: Column
  cells: Cell[]
  stored: boolean
}

const parsed = <T>(json: Bound | undefined) => JSON.parse(Bound.read(json) ?? '[]') as T[]
const compared = (column: Column, cells: Cell[]): Input => ({ column, cells, stored: false })

function ofRows(columns: Column[], { inline }: RowSet, positionOf: (index: number) => number): Input[] {
  const rows = parsed<Cells>(inline)
  return columns.map((column, index) =>
    compared(
      column,
      rows.map((row) => row[positionOf(index)] ?? null),
    ),
  )
}

function ofCondition(condition: Condition | undefined): Input[] {
  switch (condition?.op) {
    case 'and':
    case 'or':
      return condition.of.flatMap(ofCondition)
    case 'not':
      return ofCondition(condition.of)
    case 'oneOf':
      return [compared(condition.column, condition.values.map(Bound.read))]
    case 'row':
      return condition.terms.map(({ column, value }) => compared(column, [Bound.read(value)]))
    case 'in':
      return [compared(condition.column, parsed(condition.values))]
    case 'among':
      return ofRows(condition.columns, condition.rows, (index) => condition.from + index)
    case 'eq':
    case 'neq':
    case 'lt':
    case 'lte':
    case 'gt':
    case 'gte':
      return typeof condition.value === 'number'
        ? []
        : [compared(condition.column, [Bound.read(condition.value)])]
    default:
      return []
  }
}

export function assignmentsOf(spec: Spec): Assignment[] {
  return spec.kind === 'insert'
    ? (spec.onConflict?.assignments ?? [])
    : spec.kind === 'update'
      ? spec.assignments
      : []
}

export function inputsOf(spec: Spec): Input[] {
  const perParent = 'perParent' in spec ? spec.perParent : undefined
  const inserted = spec.kind === 'insert' ? ofRows(spec.into, { inline: spec.rows }, Number) : []
  return [
    ...inserted.map((input) => ({ ...input, stored: true })),
    ...assignmentsOf(spec).map(({ column, op, value }) => ({
      column,
      cells: [Bound.read(value)],
      stored: op === 'set',
    })),
    ...ofCondition('where' in spec ? spec.where : undefined),
    ...ofCondition('require' in spec ? spec.require : undefined),
    ...(perParent
      ? ofRows(perParent.from, perParent.parents, (index) => perParent.positions[index] ?? 0)
      : []),
  ]
}

/** A statement that fails if one of the texts in the JSON array `cells` is no value for the column. */
export function trialSql({ column, cells, stored }: { column: Column; cells: Bound; stored: boolean }): SQL {
  const given = sql`json_array_elements_text(${param(cells)}::json) given(v)`
  if (!stored || column.type.kind === 'json') return sql`select count(${cast(sql`v`, column)}) from ${given}`
  // A cast would cut a long text short. This reads it as the column does.
  const read = sql`json_to_record(json_build_object('v', given.v)) as stored(v ${sql.raw(column.type.declared)})`
  return sql`select count(stored.v) from ${given}, ${read} where given.v is not null`
}
