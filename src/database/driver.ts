import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { PostgresError, type Sql } from 'postgres'
import { Constant, type Statement } from './sql/statement.ts'

/**
 * What Lockgate needs of postgres.js beyond its documented interface. The dependency is held to one
 * version for the sake of this file, and each use has a test that fails if the driver changes.
 */

/** The driver's own record of a connection. */
export interface DriverConnection {
  id: number
  backend: { pid: number }
  prepared: Map<string, unknown>
  /** The pool closes it instead of lending it out again. */
  retiring: boolean
}

/** The connection to which the driver has written a batch. Undefined until it has. */
export function connectionOf(batch: object | undefined): DriverConnection | undefined {
  return (batch as { connection?: DriverConnection } | undefined)?.connection
}

const TEXT = 25
const UNKNOWN = 705

/** Typed parameters spare the driver the round trip in which it would ask for their types. */
export function parametersOf(sql: Pick<Sql, 'typed'>, values: Statement['values']) {
  return values.map((each) => {
    if (!(each instanceof Constant)) return sql.typed(each, TEXT)
    return each.isLiteral ? sql.typed(each.value, UNKNOWN) : (each.value as string)
  })
}

type Listener = (rows: unknown[]) => void

interface Watched {
  listener: Listener
  collect: Listener
}

function relay(this: Watched, rows: unknown[]): void {
  this.listener(rows)
  this.collect(rows)
}

/** All watched queries share it. One of its own would give each query a hidden class of its own, which is slow. */
const RESOLVE: PropertyDescriptor & ThisType<Watched> = {
  get: () => relay,
  set(collect: Listener) {
    this.collect = collect
  },
}

/** The driver keeps the answers of a batch that fails to itself. It collects each through a `resolve` that it gives the query. */
export function watchAnswer(query: object, listener: Listener): void {
  Object.defineProperty(Object.assign(query, { listener }), 'resolve', RESOLVE)
}

/** The driver keeps this many prepared statements on a connection. */
const MOST_PREPARED = 1000

/**
 * To make room for a statement, the driver closes its oldest in the middle of the batch. PostgreSQL skips the
 * rest of a batch that fails, so it may still have a statement that the driver has forgotten, and would refuse
 * to prepare it again. A connection on which that can have happened is not used for another transaction.
 */
export function retireIfCacheIsFull(connection: DriverConnection | undefined): void {
  if (connection && connection.prepared.size >= MOST_PREPARED - 1) connection.retiring = true
}

/** What PostgreSQL has said of a commit in warnings. Their routines name them in every language. */
export interface Warned {
  /** It was cancelled while it waited for a synchronous standby. */
  standby?: true
  /** Citus did not get a worker to commit. */
  worker?: true
  /** That worker refused, because of a deferred constraint. */
  refusal?: PostgresError
}

/** Some commits return as if all were well, and only add a warning. This listens for those. */
export class CommitWarnings {
  readonly #warned = new Map<number, Warned>()
  readonly #listener = (message: unknown) => {
    const { notice, connection } = message as { notice: PostgresError; connection: number }
    const add = (more: Warned) => this.#warned.set(connection, { ...this.#warned.get(connection), ...more })
    if (notice.routine === 'SyncRepWaitForLSN') add({ standby: true })
    if (notice.routine === 'FinishRemoteTransactionCommit') add({ worker: true })
    if (notice.routine === 'ReportResultError' && notice.code.startsWith('23'))
      add({ refusal: new PostgresError(notice) })
  }

  constructor() {
    subscribe('postgres:notice', this.#listener)
  }

  /** The warnings that a connection has had since this was last asked. */
  take(connection: DriverConnection | undefined): Warned | undefined {
    const warned = connection && this.#warned.get(connection.id)
    if (warned) this.#warned.delete(connection.id)
    return warned
  }

  close(): void {
    unsubscribe('postgres:notice', this.#listener)
  }
}
