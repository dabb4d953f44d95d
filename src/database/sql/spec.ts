import type { SQL } from 'drizzle-orm'
import type { Column, Relation, Sight, Table } from '../../catalog/model.ts'
import type { Cell } from '../../catalog/values.ts'
import type { Exported, Param } from './statement.ts'

/**
 * What a statement is to do, as plain data.
 *
 * A statement answers with rows of text cells: the version, then `columns`, which start with the table's key.
 */
export type Cells = Cell[]

/**
 * Rows that a statement takes as input. Some may be the answers of statements earlier in the same batch,
 * which the gateway has not seen yet: those leave their answer in a transaction-local setting.
 */
export interface RowSet {
  /** A JSON array of rows. */
  inline?: Param | undefined
  /** The name of such a setting, or a JSON array of several. */
  carried?: { name: Param } | { names: Param } | undefined
}

export type Comparison = 'eq' | 'neq' | 'lt' | 'lte' | 'gt' | 'gte' | 'like' | 'ilike'

export interface Sort {
  column: Column
  descending: boolean
}

/** A client's expression, with its names resolved. */
export interface Expression {
  sql: SQL
  /** The columns of its own row that it uses. */
  reads: Column[]
  /** The tables that it reads through relations and functions. */
  sees: Sight
}

/** A computed column that has to be true in each row. */
export interface RowCheck extends Column {
  check: {
    message: string | undefined
    /** There has to be a row, or with `perParent` one for each parent. */
    needsRow: boolean
    origin: { path: readonly (string | number)[] } | undefined
  }
}

export const isCheck = (column: Column): column is RowCheck => 'check' in column

/** Hands a column on to later statements. There must be one row, or for a list at least one. */
export interface Export {
  into: Exported
  column: Column
  notNull: boolean
  finite: boolean
}

export type Condition =
  | { op: 'and' | 'or'; of: Condition[] }
  | { op: 'not'; of: Condition }
  /** A number is a place in the table's `indexConstants`. */
  | { op: Comparison; column: Column; value: Param | number }
  | { op: 'isNull'; column: Column }
  | { op: 'oneOf'; column: Column; values: Param[] }
  /** Compares several columns at once, as an index orders them. */
  | { op: 'row'; is: 'lt' | 'lte' | 'gt' | 'gte'; terms: { column: Column; value: Param }[] }
  /** `values` is a JSON array. A long one is hashed, a short one drives an index scan. */
  | { op: 'in'; column: Column; values: Param; long: boolean }
  /** `columns` equal the cells from position `from` on, in one of the rows or in row number `nth`. */
  | { op: 'among'; columns: Column[]; rows: RowSet; from: number; nth?: Param; atMostOne?: boolean }
  /** The row's key is not that of any of the rows. */
  | { op: 'except'; rows: RowSet }
  /** The assignments would leave the row as it is. */
  | { op: 'unaffected'; by: Assignment[] }
  /** A related row meets `where`, or with `every` none fails to. `depth` counts this and those around it. */
  | { op: 'related'; relation: Relation; where: Condition | undefined; every: boolean; depth: number }
  | { op: 'expression'; expression: Expression }
  /** A library user's own Drizzle condition. */
  | { op: 'drizzle'; sql: SQL }

/** `delete` is the exclusive lock of a row that is to be deleted. */
export type Strength = 'shared' | 'exclusive' | 'delete'

const STRENGTHS = [undefined, 'shared', 'exclusive', 'delete']

/** A stronger lock weighs more, and no lock least. */
export const weight = (strength: Strength | undefined) => STRENGTHS.indexOf(strength)

export interface LockClause {
  strength: Strength
  whenHeld?: 'fail' | 'skip'
}

/** Runs a select once for each distinct parent, and appends the parent's cells to each row. */
export interface PerParent extends Pick<Relation, 'overlaps' | 'only'> {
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
  expectedVersion?: Param
  /** Rows read earlier. Each that is in the answer must still have that version. */
  seen?: RowSet
  /** More such rows, each of which must also be in the answer. */
  named?: RowSet
  /** There must be a row, or with `perParent` one for each parent. */
  found?: boolean
  /** There may be one row at most, or with `perParent` one for each parent. */
  single?: boolean
  count?: Param
  /** Rows that count for `found` and `count` as if they were in the answer. */
  besides?: RowSet
  /** The rows that a write was meant for, by which `found` and `single` judge it or a statement that follows it. */
  target?: Condition
  /** What the write required of them. */
  required?: Condition
  /** A write may reach no more rows than these, which it names by key. */
  within?: RowSet
  /** A write must reach every row that its condition matches. */
  everyRow?: boolean
  /** A write must move the version of each row that it changes, or of every row if it only raises versions. */
  moved?: boolean
  /** The most rows allowed, counting those of `alongside`. */
  atMost?: Param
  alongside?: RowSet
}

interface Common {
  table: Table
  columns: Column[]
  checks?: Checks
  /** The setting in which to leave the answer for later statements. */
  carry?: Param
  /** The columns besides the key that they read of it. */
  carried?: Column[]
  /** It puts the server's own `statement_timeout` back, which saves a statement for that. */
  endsDeadline?: boolean
  exports?: Export[] | undefined
  /**
   * A write for which the table has a rule cannot be part of a larger statement, so it is sent `alone`. A statement
   * that is given the rows which others `returned` does nothing but check them and hand them on.
   */
  stage?: 'alone' | { returned: RowSet }
}

export interface SelectSpec extends Common {
  kind: 'select'
  /** A function call, which is the source of its rows in place of the table. */
  call?: SQL | undefined
  where?: Condition
  order?: Sort[]
  limit?: number
  /** With `perParent`, a limit on the rows of all parents together. */
  cap?: number
  offset?: Param
  lock?: LockClause
  /** Passes over a row whose place in the order changed during the wait for its lock. */
  unmoved?: boolean
  /** The order is only for locking, and the answer may have any. */
  anyOrder?: boolean
  /** Leaves the version out. A role with grants on single columns may not read xmin. */
  unversioned?: boolean
  perParent?: PerParent
  /** Tested on the locked state of each row, and a failure rather than a filter. */
  require?: Condition
}

/**
 * Answers with one row whose first cell is a count, and whose `columns` are aggregates. With `beyond` the count
 * is 1 if there are more rows than that, else 0.
 */
export interface CountSpec extends Common {
  kind: 'count'
  where?: Condition
  beyond?: Param
  perParent?: PerParent
}

export interface Assignment {
  column: Column
  op: 'set' | 'increment' | 'decrement'
  /** An expression gives a value of the column's type, and a parameter gives its text. */
  value: Param | Expression
}

export interface InsertSpec extends Common {
  kind: 'insert'
  into: Column[]
  /** A value for each column of `into`, or any number of rows of them. */
  rows: Param[] | RowSet
  /** More columns. Their expressions may read those of `into`, and those here that read none. */
  computed?: Assignment[] | undefined
  /** A row that exists is locked, and is updated unless it meets `unless`. */
  onConflict?: { key: Column[]; assignments: Assignment[]; unless?: Condition | undefined }
}

/** An update without assignments only raises the version. */
export interface ChangeSpec extends Common {
  kind: 'update' | 'delete'
  where: Condition
  /** It goes only to the first row that matches and is not held, in a table whose key is one column. */
  firstFree?: { order: Sort[]; strength: Strength } | undefined
  require?: Condition
  assignments: Assignment[]
}

export type RowSpec = SelectSpec | CountSpec | InsertSpec | ChangeSpec

/** Statements that answer with no rows. */
export type ControlSpec = { kind: 'savepoint' } | { kind: 'runDeferred' }

export type Spec = RowSpec | ControlSpec
