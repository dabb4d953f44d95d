import type { Column, Table } from '../../catalog/model.ts'
import type {
  Checks,
  Condition,
  LockClause,
  PerParent,
  RowSet,
  SelectSpec,
  Sort,
  Strength,
} from '../../database/sql/spec.ts'
import { type Exported, Param } from '../../database/sql/statement.ts'
import type { RowKey } from '../rows/key.ts'
import { fixed, type Input, parameter, type Shape, type Source, type Statement } from './steps.ts'

/** A key whose columns are known as the plan is made. */
export interface Key {
  columns: Column[]
  value: Input<RowKey>
  /** For each column, the export that gives its value within the batch. Absent if none does. */
  exported?: (Exported | undefined)[] | undefined
}

export const fixedKey = (key: RowKey): Key => ({ columns: key.columns, value: fixed(key) })

/** Rows whose `to` columns equal a parent's `from` columns. Parents given as `rows` have only those cells. */
export type Parents = Pick<PerParent, 'from' | 'to' | 'overlaps' | 'only'> & Source

/** Which rows of a table: the one with a key, or those that match, perhaps for each of some parents. */
export interface Selection {
  key?: Key | undefined
  where?: Condition | undefined
  order?: Sort[] | undefined
  limit?: number | undefined
  offset?: Param | undefined
  parents?: Parents | undefined
  /** Only these rows, such as those that a user's manager has locked. */
  acquired?: Source | undefined
}

export const keyOrder = (table: Table): Sort[] => table.key.map((column) => ({ column, descending: false }))

/** Ends an order with the key, so that no two rows tie. Without a key, every column that has an order serves. */
export function withTieBreak(table: Table, sorts: Sort[]): Sort[] {
  const last =
    table.key.length > 0 ? table.key : table.columns.filter(({ type, hidden }) => type.ordered && !hidden)
  const all = [...sorts, ...last.map((column) => ({ column, descending: false }))]
  return all.filter((sort, index) => all.findIndex(({ column }) => column === sort.column) === index)
}

export function both<First extends Condition | undefined>(
  a: First,
  b: Condition | undefined,
): First | Condition {
  return a && b ? { op: 'and', of: [a, b] } : (b ?? a)
}

export function among(table: Table, rows: RowSet | undefined, atMostOne?: boolean): Condition {
  return rows ? { op: 'among', columns: table.key, from: 1, rows, atMostOne } : { op: 'or', of: [] }
}

export function matching({ columns, value, exported }: Key): Condition {
  const valueAt = (index: number) =>
    exported?.[index] ?? parameter((values) => value(values).cells[index] ?? null)
  return { op: 'and', of: columns.map((column, index) => ({ op: 'eq', column, value: valueAt(index) })) }
}

/** So few keys are parameters of their own. More go as one array, or each number of them would be a statement. */
const FEW_KEYS = 4

const isExported = (key: RowKey) => key.exported !== undefined

/** Equal for all the lists of keys that `matchingKeys` gives the same condition for. */
export function shapeOfKeys({ uniqueKeys }: Table, keys: RowKey[]): string {
  const kinds = keys.map((key) => uniqueKeys.findIndex(({ columns }) => columns === key.columns))
  if (keys.some(isExported))
    return keys.map(({ exported }, row) => `${kinds[row]}(${exported?.map((each) => each?.setting)})`).join()
  return keys.length <= FEW_KEYS ? kinds.join() : `many ${[...new Set(kinds)]}`
}

/** A condition for the keys with which the statement is sent, which have the shape of `sample`. */
export function matchingKeys(sample: RowKey[]): Condition {
  if (sample.length === 1 || sample.some(isExported)) return { op: 'or', of: sample.map(matchingNth) }
  const kinds = [...new Set(sample.map((key) => key.columns))]
  return { op: 'or', of: kinds.map((columns) => matchingKind(columns, sample)) }
}

const read = (cell: (keys: RowKey[]) => string | null | undefined) =>
  new Param(({ keys }: { keys: RowKey[] }) => cell(keys) ?? null)
const cellAt = (row: number, index: number) => read((keys) => keys[row]?.cells[index])

function matchingNth({ columns, exported }: RowKey, row: number): Condition {
  return {
    op: 'and',
    of: columns.map((column, index) => ({
      op: 'eq',
      column,
      value: exported?.[index] ?? cellAt(row, index),
    })),
  }
}

function matchingKind(columns: Column[], sample: RowKey[]): Condition {
  const [column] = columns
  if (column && columns.length === 1 && sample.length <= FEW_KEYS)
    return {
      op: 'oneOf',
      column,
      values: sample.flatMap((key, row) => (key.columns === columns ? cellAt(row, 0) : [])),
    }
  const inline = read((keys) =>
    JSON.stringify(keys.filter((key) => key.columns === columns).map((key) => key.cells)),
  )
  return { op: 'among', columns, from: 0, rows: { inline } }
}

export const takesOf = ({ parents, acquired }: Selection): Statement['takes'] =>
  parents || acquired ? { parents, acquired } : undefined

export function perParentOf({ parents }: Selection, { sets }: Shape): PerParent | undefined {
  if (!parents || !sets.parents) return undefined
  const { from, to, overlaps, only, statements } = parents
  const columns = statements?.[0]?.columns
  const positions = from.map((column, index) => (columns ? columns.indexOf(column) + 1 : index))
  return { parents: sets.parents, positions, from, to, overlaps, only }
}

export function selectSpec(table: Table, columns: Column[], selection: Selection, shape: Shape): SelectSpec {
  const { key, where, order, limit, offset, acquired } = selection
  return {
    kind: 'select',
    table,
    columns,
    where: both(both(key && matching(key), where), acquired && among(table, shape.sets.acquired)),
    order,
    limit,
    offset,
    perParent: perParentOf(selection, shape),
  }
}

export function lockClause(strength: Strength, timeout: number, skipLocked?: boolean): LockClause {
  return { strength, whenHeld: skipLocked ? 'skip' : timeout === 0 ? 'fail' : undefined }
}

const ROWS_LEFT = new Param(({ rowsLeft }: { rowsLeft: number }) => String(rowsLeft))

/** The checks of versions and of the limit on rows, for a statement with a `guard` or one that is `capped`. */
export function guardChecks({ sets, capped }: Shape, expectVersion: Input<string> | undefined): Checks {
  const { named, seen, held, alongside } = sets
  return {
    named,
    seen,
    held,
    alongside,
    expectedVersion: expectVersion && parameter(expectVersion),
    atMost: capped ? ROWS_LEFT : undefined,
  }
}
