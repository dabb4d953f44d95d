/** The config after validation: every default filled in, durations in ms, sizes in bytes. */

export type Isolation = 'read committed' | 'repeatable read' | 'serializable'

export interface ColumnSettings {
  as?: string
  hidden?: boolean
  readOnly?: boolean
}

export interface TableSettings extends ColumnSettings {
  versionColumn?: string
  columns?: Record<string, ColumnSettings>
  /** Short names for relation fields: by constraint, by name by key, or by default short name. */
  relations?: Record<string, string>
}

export interface CatalogSettings {
  schemas: string[]
  /** The exports of a Drizzle schema module. Its tables are served instead of those in `schemas`. */
  drizzleSchema?: Record<string, unknown>
  /** By `name` or `schema.name`. */
  tables: Record<string, TableSettings>
  versionColumn?: string
  /** The SQL functions to serve: by `name` or `schema.name`, perhaps with the types of their arguments. */
  functions: string[]
  groupCommit: boolean
}

export interface PoolSettings {
  size: number
  prepare: boolean
}

export interface Limits {
  transactionTime: number
  idleHoldingLocks: number
  idle: number
  openTransactions: number
  rowsPerTransaction: number
  pageSize: number
  depth: number
  bodyBytes: number
  batchSize: number
}

/** The absolute path of a folder, or the texts themselves. */
export type OperationSettings = string | readonly string[]

export interface LockingSettings {
  optimistic: boolean
  readLockLevel: number
  writeLockLevel: number
  /** -1 waits without limit, 0 does not wait. */
  lockTimeout: number
  isolation: Isolation
  retries: number
  /** Mutations that are waiting at the same moment share one database transaction. */
  groupCommit: boolean
  /** A plain `RAISE EXCEPTION` reaches the client as `REJECTED`. */
  showRaised: boolean
}

export interface JwtAuth {
  jwt: { secret?: string; jwksUrl?: string; issuer?: string; audience?: string; roleClaim: string }
  /** The roles that a token may name. Of a token that has several, the first here is taken. */
  roles?: readonly string[]
  anonymousRole?: string
  adminRole?: string
}

export interface Settings<Manager> extends CatalogSettings, LockingSettings {
  /** The embedded server is used when this is absent. */
  databaseUrl?: string
  /** The absolute path of a folder of SQL files, which the embedded server runs in place of the demo. */
  migrations?: string | undefined
  operations?: OperationSettings | undefined
  onlyOperations: boolean
  lockManager: Manager
  host: string
  port: number
  /** The prefix of transaction ids: letters, digits, `_` and `-`. */
  instance: string
  pool: PoolSettings
  auth?: 'none' | JwtAuth
  corsOrigins: string[]
  playground: boolean
  /** Callers have tokens and the playground is on only by default, so it gives no traces to other machines. */
  tracesOnlyLocally?: boolean
  limits: Limits
}
