import type { Column, Table } from '../catalog/model.ts'
import type {
  Cells,
  Condition,
  LockClause,
  PerParent,
  SelectSpec,
  Sort,
  Strength,
} from '../database/sql/spec.ts'
import { Bound } from '../database/sql/statement.ts'
import { matching, type RowKey } from './row.ts'
import type { Batch, Step } from './step.ts'

/** Rows whose `to` columns equal a parent's `from` columns. */
export interface Parents extends Pick<PerParent, 'overlaps' | 'only'> {
  from: Column[]
  to: Column[]
  /** The parents are the rows of these steps, which all have the same columns. */
  steps?: Step[]
  /** Or these values of `from`. */
  values?: Cells[]
}

/** Which rows of a table: the one with a key, or those that match, perhaps for each of some parents. */
export interface Selection {
  key?: RowKey | undefined
  where?: Condition | undefined
  order?: Sort[] | undefined
  limit?: number | undefined
  offset?: number | undefined
  parents?: Parents | undefined
}

export const keyOrder = (table: Table): Sort[] => table.key.map((column) => ({ column, descending: false }))

export function both(a: Condition | undefined, b: Condition | undefined): Condition | undefined {
  return a && b ? { op: 'and', of: [a, b] } : (a ?? b)
}

/** The rows that some steps return, answered or not. Undefined if there are known to be none. */
export function among(batch: Batch, table: Table, known: Cells[], steps?: Step[]): Condition | undefined {
  const rows = batch.rowSet(known, steps)
  return rows && { op: 'among', columns: table.key, from: 1, rows }
}

export function perParentOf(
  { from, to, overlaps, only, steps, values = [] }: Parents,
  batch: Batch,
): PerParent | undefined {
  const parents = batch.rowSet(values, steps)
  const columns = steps?.[0]?.plan.columns
  const positions = from.map((column, index) => (columns ? columns.indexOf(column) + 1 : index))
  return parents && { parents, positions, from, to, overlaps, only }
}

/** Undefined if the selection is known to be empty. */
export function selectSpec(
  table: Table,
  columns: Column[],
  selection: Selection,
  batch: Batch,
): SelectSpec | undefined {
  const { key, where, order, limit, offset, parents } = selection
  const perParent = parents && perParentOf(parents, batch)
  if (parents && !perParent) return undefined
  return {
    kind: 'select',
    table,
    columns,
    where: both(key && matching([key]), where),
    order,
    limit,
    offset: offset ? new Bound(String(offset)) : undefined,
    perParent,
  }
}

export function lockClause(strength: Strength, timeout: number, skipLocked?: boolean): LockClause {
  return { strength, whenHeld: skipLocked ? 'skip' : timeout === 0 ? 'fail' : undefined }
}

const GRACE_MS = 150
const ROWS_PER_MS = 10

/**
 * The time for the whole of a statement that only locks rows by key, which is all waiting but for a small
 * grace. A statement that searches gets none: a slow search must not pass for a lock timeout.
 */
export function deadlineFor(timeout: number, rows: number): number | undefined {
  return timeout > 0 ? Math.min(timeout + GRACE_MS + Math.floor(rows / ROWS_PER_MS), 2 ** 31 - 1) : undefined
}

/** Ends an order with the key, so that no two rows tie. Without a key, every column that has an order serves. */
export function withTieBreak(table: Table, sorts: Sort[]): Sort[] {
  const last =
    table.key.length > 0 ? table.key : table.columns.filter(({ type, hidden }) => type.ordered && !hidden)
  const all = [...sorts, ...last.map((column) => ({ column, descending: false }))]
  return all.filter((sort, index) => all.findIndex(({ column }) => column === sort.column) === index)
}
