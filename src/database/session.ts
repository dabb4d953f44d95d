import type { PendingQuery, ReservedSql, Row, RowList } from 'postgres'
import { LockgateError, MisuseError } from '../support/errors.ts'
import type { Isolation } from '../support/settings.ts'
import type { Database } from './database.ts'
import { LocalSettings, type Needs, type Principal } from './local-settings.ts'
import type { Statement } from './sql/statement.ts'
import { isConnectionLoss, serverError, translate, unavailable } from './sqlstate.ts'

export interface Command extends Needs {
  /** One of the gateway's statements, or the query of a user's own. */
  statement: Statement | ((sql: ReservedSql) => PendingQuery<Row[]>)
  /** It writes or locks, so the database transaction has to outlive the batch. */
  holds: boolean
  /** Send no settings before it: a failed transaction takes nothing but a rollback to a savepoint. */
  asIs?: boolean
}

export interface SessionOptions {
  isolation: Isolation
  /** A query: it reads one snapshot a batch, and PostgreSQL refuses its writes. */
  readOnly?: boolean
  /** Begin the database transaction with the first statement, whatever that is. */
  eager?: boolean
  principal?: Principal
  /** PostgreSQL ends the transaction if the gateway is silent this long, as a frozen one is. */
  idleLimit: number
  /** Called before a connection is first kept beyond a batch. It may refuse by throwing. */
  onHold?(): void
}

/** A batch failed. `index` is that of the command at fault, if one was. */
export class BatchFailure extends Error {
  readonly index: number | undefined

  constructor(cause: unknown, index?: number) {
    super('A batch of statements failed.', { cause })
    this.index = index
  }
}

export type Outcome = 'OPEN' | 'COMMITTED' | 'ROLLED_BACK' | 'UNKNOWN'
export type Answer = RowList<Row[]>

const TEXT = 25
const PREPARED = { prepare: true, simple: false }
const COMMIT: Statement = { text: 'commit', values: [] }
const RECANCEL_MS = 200
const ignore = () => {}

/**
 * One transaction's use of the database. It takes a connection only while it needs one, sends each batch in
 * one round trip, and is the one place that decides whether the transaction committed.
 */
export class Session {
  outcome: Outcome = 'OPEN'
  roundTrips = 0
  readonly #database: Database
  readonly #options: SessionOptions
  #connection: ReservedSql | undefined
  /** Present while a database transaction outlives a batch. */
  #begun: LocalSettings | undefined
  #inFlight: { cancel(): unknown } | undefined
  #interruption: Error | undefined
  #recancel: NodeJS.Timeout | undefined
  #turn: Promise<unknown> = Promise.resolve()
  #pid: number | undefined

  constructor(database: Database, options: SessionOptions) {
    this.#database = database
    this.#options = options
  }

  get holdsConnection(): boolean {
    return this.#begun !== undefined
  }

  /** Sends the commands as one batch. With `commit`, the transaction commits in the same round trip. */
  run(commands: Command[], commit?: Needs): Promise<Answer[]> {
    const answers = this.#turn.then(() => this.#send(commands, commit))
    // Not the answers themselves, or an open transaction would keep its last ones in memory.
    this.#turn = answers.then(ignore, ignore)
    return answers
  }

  forgetSettings(): void {
    this.#begun?.forget()
  }

  /** Cancels what is running and refuses what comes later. A commit that wins the race still counts. */
  interrupt(reason: Error): void {
    this.#interruption ??= reason
    if (!this.#inFlight || this.#recancel) return
    // PostgreSQL ignores a cancel that arrives between two statements, so it is repeated.
    const cancel = () => Promise.resolve(this.#inFlight?.cancel()).catch(() => {})
    this.#recancel = setInterval(cancel, RECANCEL_MS)
    cancel()
  }

  /** Rolls back whatever has not committed. It never throws, so that it cannot hide the first error. */
  async rollback(): Promise<void> {
    await this.#turn
    if (this.outcome === 'OPEN') this.outcome = 'ROLLED_BACK'
    await this.#undo()
  }

  /** Undoes a first batch that failed and gives the connection back, so that the batch can be sent again. */
  async restart(): Promise<void> {
    await this.#undo()
    this.release()
  }

  async #undo(): Promise<void> {
    if (!this.#begun) return
    this.#begun = undefined
    // If this fails, the driver closes the connection on release, and that rolls back too.
    await this.#connection?.unsafe('rollback').catch(() => {})
  }

  /** The connection that an ended transaction ran on, until `release`. */
  get connection(): ReservedSql | undefined {
    return this.#connection
  }

  release(): void {
    this.#connection?.release()
    this.#connection = undefined
  }

  async #send(commands: Command[], commit: Needs | undefined): Promise<Answer[]> {
    if (this.#interruption) throw new BatchFailure(this.#interruption)
    if (this.outcome !== 'OPEN') throw new BatchFailure(new MisuseError('This transaction has ended.'))
    if (commands.length === 0 && !this.#begun) {
      if (commit) this.outcome = 'COMMITTED'
      return []
    }
    const { eager, readOnly, principal, idleLimit, onHold } = this.#options
    const hasEffects = Boolean(this.#begun) || commands.some((command) => command.holds)
    const staysOpen = !commit && (hasEffects || Boolean(eager))
    if (staysOpen && !this.#begun) onHold?.()
    const sql = this.#connection ?? (await this.#reserve())
    const settings =
      this.#begun ?? new LocalSettings(this.#database.defaults, principal, staysOpen ? idleLimit : undefined)

    const queries: PendingQuery<Row[]>[] = []
    const add = (statement: Command['statement'] | undefined) => {
      if (typeof statement === 'function') queries.push(statement(sql))
      else if (statement) queries.push(prepared(sql, statement))
      return queries.length - 1
    }
    // A batch is a transaction by itself, so one that starts and ends in it needs no begin or commit.
    const isolation = readOnly && commands.length > 1 ? 'repeatable read' : this.#options.isolation
    if (!this.#begun && (staysOpen || isolation !== this.#database.defaults.isolation)) {
      add({ text: `begin isolation level ${isolation}${readOnly ? ' read only' : ''}`, values: [] })
      this.#begun = settings
    }
    const positions = commands.map((command) => {
      if (!command.asIs) add(settings.change(command))
      return add(command.statement)
    })
    if (commit && hasEffects) add(settings.change(commit))
    if (this.#begun && !staysOpen) add(COMMIT)

    const answers = await this.#await(sql.batch(queries)).catch((error: unknown) => {
      throw this.#failure(error, queries, positions, Boolean(commit) && hasEffects && !readOnly)
    })
    this.roundTrips++
    this.#pid = answers[0]?.state.pid
    if (!staysOpen) this.#ended(answers, Boolean(commit))
    return positions.flatMap((position) => answers.slice(position, position + 1))
  }

  #ended(answers: Answer[], committing: boolean): void {
    const refused = this.#begun && answers.at(-1)?.command !== 'COMMIT'
    this.#begun = undefined
    if (refused) {
      // PostgreSQL answers the commit of a failed transaction with a rollback, and no error.
      this.outcome = 'ROLLED_BACK'
      throw new BatchFailure(
        new MisuseError('A statement of tx.db failed and its error was caught. Use a savepoint.'),
      )
    }
    if (committing) this.outcome = 'COMMITTED'
    else this.release()
  }

  async #reserve(): Promise<ReservedSql> {
    try {
      this.#connection = await this.#await(this.#database.sql.reserve())
    } catch (error) {
      throw new BatchFailure(this.#interruption ?? unavailable(error))
    }
    if (this.#interruption) throw new BatchFailure(this.#interruption)
    return this.#connection
  }

  async #await<T>(work: Promise<T>): Promise<T> {
    this.#inFlight = work as Promise<T> & { cancel(): unknown }
    try {
      return await work
    } finally {
      this.#inFlight = undefined
      clearInterval(this.#recancel)
      this.#recancel = undefined
    }
  }

  #failure(
    error: unknown,
    queries: PendingQuery<Row[]>[],
    positions: number[],
    commitSent: boolean,
  ): BatchFailure {
    const said = serverError(error)
    const at = said?.index ?? queries.length
    if (isConnectionLoss(error)) {
      // The driver gives a query its backend when it writes it. Only the server itself can say that it
      // stopped short of the commit: behind any other loss, answers may have been lost as well.
      const written = Boolean((queries[0] as { state?: unknown } | undefined)?.state)
      const stoppedShort = said?.code === '57P01' && at < queries.length - 1
      this.outcome = commitSent && written && !stoppedShort ? 'UNKNOWN' : 'ROLLED_BACK'
      if (this.outcome === 'UNKNOWN') return new BatchFailure(commitUnknown(error))
      return new BatchFailure(this.#interruption ?? translate(error))
    }
    this.roundTrips++
    if (said?.code === '57014' && this.#interruption) return new BatchFailure(this.#interruption)
    const index = positions.indexOf(at)
    if (index < 0 && said?.code === '22023' && this.#options.principal)
      return new BatchFailure(unknownRole(error))
    return new BatchFailure(error, index < 0 ? undefined : index)
  }

  /** The server process that holds this transaction's locks. */
  get pid(): number | undefined {
    return this.#begun && this.#pid
  }
}

/** Typed parameters spare the driver the round trip in which it would ask for their types. */
function prepared(sql: ReservedSql, { text, values }: Statement): PendingQuery<Row[]> {
  const parameters = values.map((value) =>
    typeof value === 'object' && value !== null ? (value.untyped as string) : sql.typed(value, TEXT),
  )
  return sql.unsafe(text, parameters, PREPARED).values() as unknown as PendingQuery<Row[]>
}

function commitUnknown(cause: unknown): LockgateError {
  const message =
    'The connection was lost after the commit was sent, so it may or may not have happened. ' +
    'Read the data to find out, or repeat the request with its Idempotency-Key.'
  return new LockgateError('COMMIT_UNKNOWN', message, {}, cause)
}

function unknownRole(cause: unknown): LockgateError {
  return new LockgateError(
    'FORBIDDEN',
    'The database has no such role. Check the role claim of the token.',
    {},
    cause,
  )
}
