import type { Column, Table } from '../../catalog/model.ts'
import type { Cell } from '../../catalog/values.ts'
import type { Cells, Condition, RowSet, RowSpec } from '../sql/spec.ts'
import { Param } from '../sql/statement.ts'
import { mayFailForNoShard } from './pruning.ts'

/**
 * Citus hands a statement whole to one worker if it has `distribution column = value` among its conditions. Only then
 * can it lock rows. Such a statement is said to be pinned. These functions decide which statements Citus can run as
 * they are, which need a pin, and which have to be taken apart into steps.
 */
export type Route = { kind: 'whole' } | { kind: 'pinned'; pin: Cell } | { kind: 'steps' }

const WHOLE: Route = { kind: 'whole' }
const STEPS: Route = { kind: 'steps' }

export function rowsIn({ inline }: RowSet, source: unknown): Cells[] {
  return JSON.parse(inline?.valueIn(source) ?? '[]')
}

/** The texts to which a condition confines a column. Undefined if it may have any value. */
function valuesOf(
  where: Condition | undefined,
  column: Column,
  table: Table,
  source: unknown,
): Cell[] | undefined {
  if (where?.op === 'and' || where?.op === 'or') {
    const parts = where.of.map((part) => valuesOf(part, column, table, source))
    const known = parts.filter((part) => part !== undefined)
    if (where.op === 'and') return known.sort((a, b) => a.length - b.length)[0]
    return known.length === parts.length ? distinct(known.flat()) : undefined
  }
  if (where?.op === 'among' && where.columns.includes(column)) {
    const [rows, nth] = [rowsIn(where.rows, source), Number(where.nth?.valueIn(source))]
    const position = where.from + where.columns.indexOf(column)
    return distinct((where.nth ? rows.slice(nth, nth + 1) : rows).map((row) => row[position]))
  }
  if (!where || !('column' in where) || where.column !== column) return undefined
  if (where.op === 'oneOf') return distinct(where.values.map((value) => value.valueIn(source)))
  if (where.op === 'in') return distinct(JSON.parse(where.values.valueIn(source) ?? '[]'))
  if (where.op !== 'eq') return undefined
  return [
    where.value instanceof Param ? where.value.valueIn(source) : (table.indexConstants[where.value] ?? null),
  ]
}

const distinct = (cells: (Cell | undefined)[]) => [...new Set(cells)].flatMap((cell) => cell ?? [])

function hasPin(where: Condition | undefined, column: Column): boolean {
  if (where?.op === 'and' || (where?.op === 'or' && where.of.length === 1))
    return where.of.some((part) => hasPin(part, column))
  return where?.op === 'eq' && where.column === column
}

/** Undefined if the statement's rows may be in several shards. */
function routeToOneShard(spec: RowSpec, source: unknown): Route | undefined {
  const column = spec.table.distribution?.column
  if (!column || spec.kind === 'insert' || hasPin(spec.where, column)) return WHOLE
  const perParent = 'perParent' in spec ? spec.perParent : undefined
  const position = perParent?.positions[perParent.to.indexOf(column)]
  const values =
    perParent && position !== undefined
      ? distinct(rowsIn(perParent.parents, source).map((row) => row[position]))
      : valuesOf(spec.where, column, spec.table, source)
  return values?.length === 1 ? { kind: 'pinned', pin: values[0] ?? null } : undefined
}

/** In a write, Citus allows a column only in functions that are immutable. These conditions are known to have no other. */
function isImmutable(where: Condition | undefined): boolean {
  if (!where || where.op === 'isNull') return true
  if ('of' in where) return [where.of].flat().every(isImmutable)
  if (where.op === 'among') return where.columns.every(({ type }) => type.ordered)
  if (!('column' in where)) return false
  return where.op.endsWith('like') ? where.column.type.kind === 'text' : where.column.type.ordered
}

/** Each copy of a reference table has its own `xmin`. Only a select without a lock always reads the same copy. */
const hasSeveralXmins = ({ distribution, version }: Table) =>
  distribution?.kind === 'reference' && version.withXmin

/** Whether a write's own `returning` can give all that its answer needs. */
export function returnsItself({ table, columns }: RowSpec): boolean {
  const hidesXmin = table.partitioned && table.version.withXmin
  return !hidesXmin && !hasSeveralXmins(table) && columns.every(({ computed }) => !computed)
}

/** Whether all that it writes is known before it reaches a worker, but for sums. */
function writesConstants(spec: RowSpec): boolean {
  const areParameters = (assignments: { value: unknown }[] = []) =>
    assignments.every(({ value }) => value instanceof Param)
  if (spec.kind === 'insert')
    return Array.isArray(spec.rows) && !spec.onConflict && areParameters(spec.computed)
  if (spec.kind !== 'update' && spec.kind !== 'delete') return false
  const readsClock = spec.kind === 'update' && spec.table.version.kind === 'timestamp'
  return (
    !readsClock && areParameters(spec.assignments) && isImmutable(spec.where) && isImmutable(spec.require)
  )
}

/** Whether the tables of some subqueries may have rows that the worker of a pinned statement lacks. */
export const reachWorkers = (others: Table[]) =>
  others.some(({ distribution }) => distribution && distribution.kind !== 'reference')

/** `others` are the tables in its subqueries, and `source` is what its parameters take their values from. */
export function routeOf(spec: RowSpec, others: Table[], source: unknown): Route {
  const { table } = spec
  if (spec.stage || (spec.kind === 'select' && spec.call)) return WHOLE
  const reachesWorkers = reachWorkers(others)
  const reads = spec.kind === 'select' || spec.kind === 'count'
  const locks = spec.kind === 'select' && spec.lock !== undefined
  if (mayFailForNoShard(spec, source)) return STEPS
  if (reads && !locks && !spec.perParent) return routeToOneShard(spec, source) ?? WHOLE
  if (!table.distribution) return reads && reachesWorkers ? STEPS : WHOLE
  // The test for a row that has moved is a subquery without a pin.
  if (spec.kind === 'select' && spec.unmoved && table.distribution.column) return STEPS
  const isSimple = reads ? !(locks && hasSeveralXmins(table)) : writesConstants(spec) && returnsItself(spec)
  return (isSimple && !reachesWorkers && routeToOneShard(spec, source)) || STEPS
}
