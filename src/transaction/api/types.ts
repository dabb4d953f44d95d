import type { SQL } from 'drizzle-orm'
import type { PgTable } from 'drizzle-orm/pg-core'
import type { PostgresJsDatabase } from 'drizzle-orm/postgres-js'
import type { LockManagerOf } from '../../locking/manager.ts'

/** A level of the lock manager in use, by name or by number. */
export type LockMode = 'NONE' | 'READ' | 'WRITE' | (string & {}) | number

export interface FetchPlanView {
  /** Reads as the level's name. */
  readLockMode: LockMode
  writeLockMode: LockMode
  /** In ms: -1 waits without limit, 0 does not wait. */
  lockTimeout: number
}

declare const tableOfRow: unique symbol

type Columns<T extends PgTable> = T['$inferSelect']
type ColumnName<T extends PgTable> = keyof Columns<T> & string

/** A row that a transaction returned. It is a plain object; the brand exists only for the compiler. */
export type RowOf<T extends PgTable, Name extends ColumnName<T> = ColumnName<T>> = Pick<Columns<T>, Name> & {
  readonly [tableOfRow]: T
}

interface Branded<T extends PgTable> {
  readonly [tableOfRow]: T
}

type KeyColumn<T extends PgTable> = {
  [Name in ColumnName<T>]: { [Only in Name]: NonNullable<Columns<T>[Name]> }
}[ColumnName<T>]

/**
 * The columns of a unique key. Drizzle's types do not say which columns are unique, so the compiler checks
 * names and values, and the transaction checks that they form a key.
 */
export type KeyOf<T extends PgTable> = KeyColumn<T> & Partial<Columns<T>>

/** A plan for one call. What is left out comes from `fetchPlan`. */
export interface PlanOptions {
  mode?: LockMode
  onWrite?: LockMode
  timeout?: number
}

export interface FindOptions<Name> extends PlanOptions {
  /** Loads only these. `tx.load` fetches others later. */
  columns?: readonly Name[]
}

export interface QueryOptions<T extends PgTable, Name> extends FindOptions<Name> {
  where?: SQL | undefined
  orderBy?: { [Column in ColumnName<T>]?: 'asc' | 'desc' }[]
  limit?: number
  skipLocked?: boolean
}

export interface WriteOptions {
  timeout?: number
  expectVersion?: string | number
}

export interface LockOptions extends WriteOptions {
  /** By default the plan's write level, or `WRITE` if that is `NONE`. */
  mode?: LockMode
  /** Accept the row's current version as the one to check. */
  refresh?: boolean
}

/** One transaction. Every method throws once it has ended. */
export interface Transaction {
  readonly fetchPlan: FetchPlanView
  /** Drizzle on the transaction's own connection. The locking rules do not see what goes through it. */
  readonly db: PostgresJsDatabase

  find<T extends PgTable, Name extends ColumnName<T> = ColumnName<T>>(
    table: T,
    key: KeyOf<T>,
    options?: FindOptions<Name>,
  ): Promise<RowOf<T, Name> | undefined>
  /** Like `find`, but throws `NOT_FOUND`. */
  get<T extends PgTable, Name extends ColumnName<T> = ColumnName<T>>(
    table: T,
    key: KeyOf<T>,
    options?: FindOptions<Name>,
  ): Promise<RowOf<T, Name>>
  query<T extends PgTable, Name extends ColumnName<T> = ColumnName<T>>(
    table: T,
    options?: QueryOptions<T, Name>,
  ): Promise<RowOf<T, Name>[]>
  /** Reads more columns of a row, at the level at which it was read. */
  load<T extends PgTable, Name extends ColumnName<T>, Loaded>(
    row: Loaded & Branded<T>,
    columns: readonly Name[],
  ): Promise<Loaded & RowOf<T, Name>>
  /** Reads a row again, and accepts its current version as the one to check. */
  refresh<T extends PgTable>(row: Branded<T>, options?: PlanOptions): Promise<RowOf<T>>

  insert<T extends PgTable>(table: T, values: T['$inferInsert']): Promise<RowOf<T>>
  insert<T extends PgTable>(table: T, values: T['$inferInsert'][]): Promise<RowOf<T>[]>
  update<T extends PgTable>(
    row: Branded<T>,
    values: Partial<T['$inferInsert']>,
    options?: WriteOptions,
  ): Promise<RowOf<T>>
  delete<T extends PgTable>(row: Branded<T>, options?: WriteOptions): Promise<RowOf<T>>

  /** Locks a row, and returns its current state. */
  lock<T extends PgTable>(row: Branded<T>, options?: LockOptions): Promise<RowOf<T>>
  lock<T extends PgTable>(table: T, key: KeyOf<T>, options?: LockOptions): Promise<RowOf<T>>
  /** Locks rows of any tables in the global order, and returns their current states in the order given. */
  lockAll<const Rows extends readonly Branded<PgTable>[]>(
    rows: Rows,
    options?: Omit<LockOptions, 'expectVersion'>,
  ): Promise<{ -readonly [At in keyof Rows]: Rows[At] extends Branded<infer T> ? RowOf<T> : never }>
  lockAll<T extends PgTable>(
    table: T,
    keys: KeyOf<T>[],
    options?: Omit<LockOptions, 'expectVersion'>,
  ): Promise<RowOf<T>[]>
  /** The name of the level held. */
  getLockMode(row: Branded<PgTable>): string
  /** Runs `hook` after a commit, and never after a rollback. Its errors are logged. */
  afterCommit(hook: () => unknown): void
}

export type LockManager = LockManagerOf<Transaction>
