import type { Column, SqlFunction } from '../../catalog/model.ts'
import type { Input, LockRequest, Loop, Statement } from '../../transaction/plan/steps.ts'
import type { RowKey } from '../../transaction/rows/key.ts'
import type { Variables } from '../arguments/binder.ts'
import type { PageRequest } from '../arguments/page.ts'
import type { Selected } from './selected.ts'

/** Which statements have the value of a field. */

export interface Rows {
  kind: 'rows'
  statements: Statement[]
  /** After a write, it has the rest of their computed columns. */
  later?: Statement | undefined
  relations: Related[]
}

export interface Paged extends Pick<PageRequest, 'backward' | 'cursorOf'> {
  kind: 'page'
  rows: Rows
  /** It has the count and the aggregates, if any were selected. */
  totals: Statement | undefined
  /** A boolean if the answer is known without a statement. */
  hasNextPage: Statement | boolean
  hasPreviousPage: Statement | boolean
}

export interface Called {
  kind: 'called'
  called: SqlFunction
  /** The first statement calls the function. A second reads the rows that it returned from their table. */
  rows: Rows
  /** The second statement's rows are locked or checked, so they stand in for the function's. */
  held: boolean
}

/** A relation of some rows, which leads from their columns `from`. */
export interface Related {
  field: Selected
  from: Column[]
  target: Rows | Paged | Called
}

export type Output =
  | Rows
  | Paged
  | Called
  | { kind: 'each'; loop: Loop; items: Input<Variables[]> }
  | { kind: 'row'; rows: Rows }
  | { kind: 'lockAll'; tables: { name: string; keys: Input<RowKey[]>; rows: Rows }[] }
  | { kind: 'admin'; id: Input<string> }
  | { kind: 'begin' | 'commit' | 'rollback' }

/** A root field whose arguments have been read and checked. */
export interface RootField {
  /** The rows that it names by key, to be locked before any field runs. */
  locks: LockRequest[]
  /** Its key has an export in it, so that row cannot be locked until the export has been made. */
  late?: boolean
  loop?: Loop
  /** Adds its steps to the plan. */
  plan(): Output
}
