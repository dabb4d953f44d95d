import type { AnyLockManager, LockManagerOf } from '../locking/manager.ts'
import type { Isolation, JwtAuth, PoolSettings, TableSettings } from '../support/settings.ts'

/** Milliseconds, or text such as `"30s"`. */
export type Duration = number | string

/** The config as a user writes it. docs/config.md explains each key. */
export interface GatewayConfig<Manager = LockManagerOf<unknown>> {
  /** The embedded server is used when this is absent. */
  databaseUrl?: string
  /** A folder of `.sql` files, which the embedded server runs in place of the demo. */
  migrations?: string
  schemas?: readonly string[]
  /** A Drizzle schema module, or its path. Its tables are served instead of those in `schemas`. */
  drizzleSchema?: string | object
  /** By `name` or `schema.name`. */
  tables?: Record<string, TableSettings>
  versionColumn?: string
  /** The SQL functions to serve, by `name` or `schema.name`. */
  functions?: readonly string[]
  /** Whether a plain `RAISE EXCEPTION` reaches the client, as `REJECTED`. */
  showRaised?: boolean
  /** The named operations: a folder of `.graphql` files, or their texts. */
  operations?: string | readonly string[]
  /** Whether any other document is refused, except for `auth.adminRole`. */
  onlyOperations?: boolean
  /** Such as `"pessimistic(VersionCheckOnReadLock=true)"` or `"./my-manager.js"`, or a manager itself. */
  lockManager?: string | Manager
  optimistic?: boolean
  readLockLevel?: string | number
  writeLockLevel?: string | number
  /** -1 waits without limit, 0 does not wait. */
  lockTimeout?: Duration
  isolation?: Isolation
  retries?: number
  /** Whether mutations that are waiting at the same moment share one commit. */
  groupCommit?: boolean
  host?: string
  port?: number
  instance?: string
  pool?: Partial<PoolSettings>
  auth?: 'none' | (Omit<JwtAuth, 'jwt'> & { jwt: Partial<JwtAuth['jwt']> })
  corsOrigins?: readonly string[]
  playground?: boolean
  limits?: {
    transactionTime?: Duration
    idleHoldingLocks?: Duration
    idle?: Duration
    openTransactions?: number
    rowsPerTransaction?: number
    pageSize?: number
    depth?: number
    /** Bytes, or text such as `"10MB"`. */
    bodyBytes?: number | string
    batchSize?: number
  }
}

/** Where a value was set. */
export interface Origin {
  /** A file, a variable or a flag, as messages name it. */
  label: string
  /** What a relative path starts from. */
  folder: string
}

/** Takes a key's path, such as `['pool', 'size']`. Undefined means that nothing set it. */
export type OriginOf = (path: readonly string[]) => Origin | undefined

export interface ChosenManager {
  manager: AnyLockManager
  /** The manager with all its options, fit to print. */
  spec: string
}
