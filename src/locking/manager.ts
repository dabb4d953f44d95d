export type RowLock = 'shared' | 'exclusive'

/** What holding a row at some level means. */
export interface LockPolicy {
  /** The PostgreSQL row lock taken by the statement that reads the row. */
  rowLock?: RowLock
  /** Commit only if the row still has the version first seen. */
  checkVersion: boolean
  /** Raise the row's version at commit, although it was not modified. */
  raiseVersion: boolean
}

/** A row's primary key, by field name. */
export type Key = Record<string, unknown>

/** Decides what each lock level does. `Tx` is the transaction that `acquire` and `release` are given. */
export interface LockManagerOf<Tx> {
  name: string
  levels: Record<string, number>
  policy(level: number): LockPolicy
  /** Takes locks somewhere other than on the rows, which are read again afterwards. */
  acquire?(request: { tx: Tx; table: string; keys: Key[]; level: number; timeout: number }): Promise<void>
  /** Runs once the transaction has ended, however it ended. */
  release?(tx: Tx): Promise<void>
}

/** A manager, to code that never calls its hooks. */
export type AnyLockManager = LockManagerOf<never>

export const NONE = 0
export const READ = 10
export const WRITE = 20

/** The levels that every manager has. */
export const STANDARD_LEVELS = { NONE, READ, WRITE }
