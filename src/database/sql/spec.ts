import type { SQL } from 'drizzle-orm'
import type { Column, Table } from '../../catalog/model.ts'
import type { Cell } from '../../catalog/values.ts'
import type { Bound } from './statement.ts'

/**
 * What a statement is to do, as plain data.
 *
 * Every statement answers with JSON arrays of rows. A row is an array of cells: the version, then
 * `columns`, which start with the table's key.
 */
export type Cells = Cell[]

/**
 * Rows that a statement takes as input. Some may be the answers of statements earlier in the same batch,
 * which the gateway has not seen yet: those leave their answer in a transaction-local setting.
 */
export interface RowSet {
  /** A JSON array of rows. */
  inline?: Bound
  /** The names of the settings, as a JSON array. */
  carried?: Bound
}

export type Comparison = 'eq' | 'neq' | 'lt' | 'lte' | 'gt' | 'gte' | 'like' | 'ilike'

export interface Sort {
  column: Column
  descending: boolean
}

export type Condition =
  | { op: 'and' | 'or'; of: Condition[] }
  | { op: 'not'; of: Condition }
  /** A number is a place in the table's `indexConstants`. */
  | { op: Comparison; column: Column; value: Bound | number }
  | { op: 'isNull'; column: Column }
  | { op: 'oneOf'; column: Column; values: Bound[] }
  /** Compares several columns at once, as an index orders them. */
  | { op: 'row'; is: 'lt' | 'lte' | 'gt' | 'gte'; terms: { column: Column; value: Bound }[] }
  /** `values` is a JSON array. A long one is hashed, a short one drives an index scan. */
  | { op: 'in'; column: Column; values: Bound; long: boolean }
  /** `columns` equal the cells from position `from` on, in one of the rows or in row number `nth`. */
  | { op: 'among'; columns: Column[]; rows: RowSet; from: number; nth?: Bound }
  /** The row's key is not that of any of the rows. */
  | { op: 'except'; rows: RowSet }
  /** This transaction wrote the row's current version. */
  | { op: 'ours' }
  /** A library user's own Drizzle condition. */
  | { op: 'drizzle'; sql: SQL }

/** `delete` is the exclusive lock of a row that is to be deleted or have its key changed. */
export type Strength = 'shared' | 'exclusive' | 'delete'

export interface LockClause {
  strength: Strength
  whenHeld?: 'fail' | 'skip'
}

/** Runs a select once for each distinct parent, and appends the parent's cells to each row. */
export interface PerParent {
  parents: RowSet
  /** Where in a parent row the values are, and of which columns. */
  positions: number[]
  from: Column[]
  to: Column[]
}

/** Conditions that a statement checks on its own answer. It fails in PostgreSQL if one does not hold. */
export interface Checks {
  /** The lock must reach every row that the select would find without it. A policy can hide rows from it. */
  lockable?: boolean
  /** Versions that these rows had at the moment when this transaction locked them. They count as current. */
  held?: RowSet
  expectedVersion?: Bound
  /** Rows read earlier. Each that is in the answer must still have that version. */
  seen?: RowSet
  /** And each of those must be in the answer. */
  allSeen?: boolean
  /** There must be a row, or with `perParent` one for each parent. */
  found?: boolean
  count?: Bound
  /** The most rows allowed, counting those of `alongside`. */
  atMost?: Bound
  alongside?: RowSet
}

interface Common {
  table: Table
  columns: Column[]
  checks?: Checks
  /** The setting in which to leave the answer for later statements. */
  carry?: Bound
  /** The `statement_timeout` to leave for the statement after it, which saves a statement. Null is the server's. */
  thenDeadline?: Bound
}

export interface SelectSpec extends Common {
  kind: 'select'
  where?: Condition
  order?: Sort[]
  limit?: number
  /** With `perParent`, a limit on the rows of all parents together. */
  cap?: number
  offset?: Bound
  lock?: LockClause
  /** The order is only for locking, and the answer may have any. */
  anyOrder?: boolean
  /** Leaves the version out. A role with grants on single columns may not read xmin. */
  unversioned?: boolean
  perParent?: PerParent
  /** Tested on the locked state of each row, and a failure rather than a filter. */
  require?: Condition
}

/** Answers with one row whose first cell is a count. With `beyond` it is 1 if there are more rows, else 0. */
export interface CountSpec extends Common {
  kind: 'count'
  where?: Condition
  beyond?: Bound
  perParent?: PerParent
}

export interface Assignment {
  column: Column
  op: 'set' | 'increment' | 'decrement'
  value: Bound
}

export interface InsertSpec extends Common {
  kind: 'insert'
  into: Column[]
  /** A JSON array of rows, each with a cell for each column of `into`. */
  rows: Bound
  onConflict?: { key: Column[]; assignments: Assignment[] }
}

/** An update without assignments only raises the version. */
export interface ChangeSpec extends Common {
  kind: 'update' | 'delete'
  where: Condition
  require?: Condition
  assignments: Assignment[]
}

export type Spec = SelectSpec | CountSpec | InsertSpec | ChangeSpec
