import { type SQL, sql } from 'drizzle-orm'
import type { Column } from '../../catalog/model.ts'
import type { Cell } from '../../catalog/values.ts'
import { cast } from './fragments.ts'
import type { Assignment, Cells, Condition, RowSet, RowSpec } from './spec.ts'
import { Param, param } from './statement.ts'

/** The values that a statement gives for one column. Those that it stores have to fit the column's size too. */
export interface ColumnInput {
  column: Column
  cells: Cell[]
  stored: boolean
}

export function assignmentsOf(spec: RowSpec): Assignment[] {
  if (spec.kind === 'insert') return spec.onConflict?.assignments ?? []
  return spec.kind === 'update' ? spec.assignments : []
}

/** `source` is what the statement's parameters took their values from. */
export function inputsOf(spec: RowSpec, source: unknown): ColumnInput[] {
  const inputs: ColumnInput[] = []
  const parsed = <T>(json: Param | undefined) => JSON.parse(json?.valueIn(source) ?? '[]') as T[]
  const add = (column: Column, value: unknown, stored = false) =>
    value instanceof Param && inputs.push({ column, cells: [value.valueIn(source)], stored })

  function addRows(
    columns: Column[],
    { inline }: RowSet,
    positionOf: (index: number) => number,
    stored = false,
  ) {
    const rows = parsed<Cells>(inline)
    for (const [index, column] of columns.entries())
      inputs.push({ column, cells: rows.map((row) => row[positionOf(index)] ?? null), stored })
  }

  function addCondition(condition: Condition | undefined): void {
    if (!condition || condition.op === 'like' || condition.op === 'ilike') return
    if ('of' in condition) for (const part of [condition.of].flat()) addCondition(part)
    else if ('value' in condition) add(condition.column, condition.value)
    else if (condition.op === 'related') addCondition(condition.where)
    else if (condition.op === 'oneOf') for (const value of condition.values) add(condition.column, value)
    else if (condition.op === 'row') for (const { column, value } of condition.terms) add(column, value)
    else if (condition.op === 'in')
      inputs.push({ column: condition.column, cells: parsed(condition.values), stored: false })
    else if (condition.op === 'among')
      addRows(condition.columns, condition.rows, (index) => condition.from + index)
  }

  if (spec.kind === 'insert') {
    const { into, rows } = spec
    if (Array.isArray(rows)) for (const [index, column] of into.entries()) add(column, rows[index], true)
    else addRows(into, rows, Number, true)
  } else addCondition(spec.where)
  for (const { column, op, value } of assignmentsOf(spec)) add(column, value, op === 'set')
  if ('require' in spec) addCondition(spec.require)
  const perParent = 'perParent' in spec ? spec.perParent : undefined
  if (perParent) addRows(perParent.from, perParent.parents, (index) => perParent.positions[index] ?? 0)
  return inputs
}

/** A statement that fails if one of the texts in the JSON array `cells` is no value for the column. */
export function trialSql({ column, cells, stored }: { column: Column; cells: Param; stored: boolean }): SQL {
  const given = sql`json_array_elements_text(${param(cells)}::json) given(v)`
  if (!stored || column.type.kind === 'json') return sql`select count(${cast(sql`v`, column)}) from ${given}`
  // A cast would cut a long text short. This reads it as the column does.
  const read = sql`json_to_record(json_build_object('v', given.v)) as stored(v ${sql.raw(column.type.declared)})`
  return sql`select count(stored.v) from ${given}, ${read} where given.v is not null`
}
