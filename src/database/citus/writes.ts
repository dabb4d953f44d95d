import { type SQL, sql } from 'drizzle-orm'
import { type Column, versionColumn } from '../../catalog/model.ts'
import { NO_TABLE } from '../../catalog/virtual.ts'
import { assigned, cast } from '../sql/fragments.ts'
import type {
  Assignment,
  Cells,
  ChangeSpec,
  Condition,
  InsertSpec,
  RowSpec,
  SelectSpec,
} from '../sql/spec.ts'
import { Param } from '../sql/statement.ts'
import { newValues, raisedVersion } from '../sql/write.ts'
import { read } from './reads.ts'
import { returnsItself, rowsIn } from './routing.ts'
import { allOf, type CitusSpec } from './statements.ts'
import { cellOfEach, computedColumn, keyOfEach, type Steps } from './steps.ts'

/**
 * Writes that span shards, or that work values out. A select works out all the values of each row, and a statement of
 * constants writes it. None of these checks its rows.
 */

const newValue = (column: Column, value: SQL, index: number) =>
  computedColumn(`_new${index}`, column, cast(sql`(${value})`, column))

async function writeEach(steps: Steps, { spec, unlessExists }: CitusSpec, rows: Cells[]): Promise<Cells[]> {
  const { table, columns } = spec
  if (returnsItself(spec)) return (await steps.runEach({ spec, unlessExists }, rows)).flat()
  const keys = await steps.runEach({ spec: { ...spec, columns: table.key }, unlessExists }, rows)
  const again: RowSpec = { kind: 'select', table, columns, where: keyOfEach(table) }
  return (await steps.runEach({ spec: again }, keys.flat())).flat()
}

export async function change(steps: Steps, spec: ChangeSpec): Promise<Cells[]> {
  const { kind, table, columns, checks } = spec
  const lock = { strength: kind === 'delete' ? 'delete' : 'exclusive' } as const
  const matching: SelectSpec = {
    kind: 'select',
    table,
    columns,
    where: allOf(spec.where, spec.require),
    lock,
  }
  const each = { kind, table, columns, where: keyOfEach(table) }
  if (kind === 'delete') {
    const rows = await read(steps, matching)
    const deleted = await steps.runEach({ spec: { ...each, columns: table.key, assignments: [] } }, rows)
    return rows.filter((_, index) => deleted[index]?.length)
  }

  const worked = spec.assignments.filter(({ value }) => !(value instanceof Param))
  const values = new Map(worked.map((assignment) => [assignment.column, assigned(assignment)]))
  const version = versionColumn(table)
  if (version && table.version.kind === 'timestamp') values.set(version, raisedVersion(version))
  const computed = [...values].map(([column, value], index) => newValue(column, value, index))
  const rows = await read(steps, { ...matching, columns: [...table.key, ...computed], unversioned: true })
  const assignments: Assignment[] = [
    ...spec.assignments.filter(({ column }) => !values.has(column)),
    ...[...values.keys()].map((column, index) => ({
      column,
      op: 'set' as const,
      value: cellOfEach(1 + table.key.length + index),
    })),
  ]
  const written = await writeEach(steps, { spec: { ...each, assignments } }, rows)
  return checks?.everyRow && written.length < rows.length ? steps.fail('notRaised') : written
}

/** The cells of each new row, and the columns that they are for. */
async function newRows(steps: Steps, spec: InsertSpec): Promise<{ into: Column[]; rows: Cells[] }> {
  const { into, computed = [] } = spec
  const given = Array.isArray(spec.rows)
    ? [spec.rows.map((value) => value.valueIn(steps.source))]
    : rowsIn(spec.rows, steps.source)
  if (computed.length === 0) return { into, rows: given }
  const { values, from } = newValues({ ...spec, rows: into.map((_, index) => cellOfEach(index)) })
  const columns = computed.map(({ column }, index) => newValue(column, values.get(column) as SQL, index))
  const select: RowSpec = { kind: 'select', table: NO_TABLE, columns, call: from }
  const worked = await steps.runEach({ spec: select }, given)
  return {
    into: [...into, ...computed.map(({ column }) => column)],
    rows: given.map((row, index) => [...row, ...(worked[index]?.[0]?.slice(1) ?? [])]),
  }
}

export async function insert(steps: Steps, spec: InsertSpec): Promise<Cells[]> {
  const { table, columns, onConflict } = spec
  const { into, rows } = await newRows(steps, spec)
  const each: InsertSpec = {
    kind: 'insert',
    table,
    columns,
    into,
    rows: into.map((_, index) => cellOfEach(index)),
  }
  const tryInsert = () => writeEach(steps, { spec: each, unlessExists: onConflict?.key }, rows)
  const inserted = await tryInsert()
  if (inserted.length > 0 || !onConflict?.assignments.length) return inserted

  // An upsert has one row. That may be deleted between the insert and the update.
  const { key, assignments } = onConflict
  const terms = key.map((column): Condition => {
    const cell = rows[0]?.[into.indexOf(column)] ?? null
    return { op: 'eq', column, value: new Param(() => cell) }
  })
  const updated = await change(steps, { kind: 'update', table, columns, where: allOf(...terms), assignments })
  return updated.length > 0 ? updated : tryInsert()
}
