import type { Column } from '../../catalog/model.ts'
import type { Input, LockRequest, Statement } from '../../transaction/plan/steps.ts'
import type { RowKey } from '../../transaction/rows/key.ts'
import type { PageRequest } from '../arguments/page.ts'
import type { Selected } from './selected.ts'

/** Which statements have the value of a field. */

export interface Rows {
  kind: 'rows'
  statements: Statement[]
  relations: Related[]
}

export interface Paged extends Pick<PageRequest, 'backward' | 'cursorOf'> {
  kind: 'page'
  rows: Rows
  /** A boolean if the answer is known without a statement. */
  totalCount: Statement | boolean
  hasNextPage: Statement | boolean
  hasPreviousPage: Statement | boolean
}

/** A relation of some rows, which leads from their columns `from`. */
export interface Related {
  field: Selected
  from: Column[]
  target: Rows | Paged
}

export type Output =
  | Rows
  | Paged
  | { kind: 'row'; rows: Rows }
  | { kind: 'lockAll'; tables: { name: string; keys: Input<RowKey[]>; rows: Rows }[] }
  | { kind: 'admin'; id: Input<string> }
  | { kind: 'begin' | 'commit' | 'rollback' }

/** A root field whose arguments have been read and checked. */
export interface RootField {
  /** The rows that it names by key, to be locked before any field runs. */
  locks: LockRequest[]
  /** Adds its steps to the plan. */
  plan(): Output
}
