import type { PendingQuery, ReservedSql, Row, RowList } from 'postgres'
import { MisuseError } from '../support/errors.ts'
import type { Isolation } from '../support/settings.ts'
import { nextTurn } from '../support/turn.ts'
import {
  BatchFailure,
  commitUnknown,
  mayHaveCommitted,
  notReplicated,
  unknownRole,
  workerLost,
} from './batch-failure.ts'
import { leavesDoubt, restoreFields } from './citus/errors.ts'
import { COMMIT_IN_TWO_PHASES } from './citus/two-phase.ts'
import type { Database } from './database.ts'
import { connectionOf, parametersOf, retireIfCacheIsFull, watchAnswer } from './driver.ts'
import { LocalSettings, type Needs, type Principal, type Setting } from './local-settings.ts'
import { type Part, sendInParts } from './parts.ts'
import type { Statement } from './sql/statement.ts'
import { isConnectionLoss, serverError, translate, unavailable } from './sqlstate.ts'

export interface Command extends Needs {
  /** One of the gateway's statements, or the query of a user's own. */
  statement: Statement | ((sql: ReservedSql) => PendingQuery<Row[]>)
  /** It writes or locks, so the database transaction has to outlive the batch. */
  holds: boolean
  /** Send no settings before it: a failed transaction takes nothing but a rollback to a savepoint. */
  asIs?: boolean
  /** It works only after an explicit `begin`. */
  inBlock?: boolean
  /** It touches no row, so it needs no snapshot, and runs with the settings of the command before it. */
  rowless?: boolean
  /**
   * It starts a part of the batch, which runs even if the part before it fails. So it has to roll back to a savepoint.
   * With `onFailure`, which is told the command at fault, the batch survives the failure of this part.
   */
  startsPart?: Omit<Part, 'start'>
  /** On Citus, it stands for several statements, which are sent in its place. */
  inSteps?: boolean
  /** Is given its rows even if a later statement of the batch fails. */
  onAnswer?: ((rows: unknown[]) => void) | undefined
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
  /** Called before a connection is first kept beyond a batch. It may return a refusal. */
  onHold?: (() => Error | undefined) | undefined
  /** Called as soon as the commit is known, a turn of the event loop before its batch resolves. */
  onCommit?: () => void
}

export type Outcome = 'OPEN' | 'COMMITTED' | 'ROLLED_BACK' | 'UNKNOWN'
export type Answer = RowList<Row[]>
export type BatchResult = Answer[] | BatchFailure

/** May stop a batch that has not been sent, by returning its failure. */
type Guard = () => BatchFailure | undefined

const PREPARED = { prepare: true, simple: false }
const ONCE = { prepare: false, simple: false }
const COMMIT: Statement = { text: 'commit', values: [] }
const RECANCEL_MS = 200
const ROLLBACK_MS = 2000
const INQUIRY_WAIT_MS = 100
const ignore = () => {}

/**
 * One transaction's use of the database. It takes a connection only while it needs one, sends each batch in
 * one round trip, and is the one place that decides whether the transaction committed.
 */
export class Session {
  #outcome: Outcome = 'OPEN'
  #roundTrips = 0
  readonly #database: Database
  readonly #options: SessionOptions
  #connection: ReservedSql | undefined
  /** Present while a database transaction outlives a batch. */
  #begun: LocalSettings | undefined
  #inFlight: { cancel(): unknown } | undefined
  #interruption: Error | undefined
  #recancel: NodeJS.Timeout | undefined
  /** The batch that is under way, which the next has to wait for. */
  #turn: Promise<BatchResult> | undefined
  /** The latest batch, as the driver knows it. */
  #batch: object | undefined
  #hasWork = false
  /** On Citus, it may have written on the coordinator without Citus knowing. */
  #mayHaveWrittenUnseen = false

  constructor(database: Database, options: SessionOptions) {
    this.#database = database
    this.#options = options
  }

  get outcome(): Outcome {
    return this.#outcome
  }

  get isolation(): Isolation {
    return this.#options.isolation
  }

  get roundTrips(): number {
    return this.#roundTrips
  }

  get holdsConnection(): boolean {
    return this.#begun !== undefined
  }

  /** The server process that is running this transaction. */
  get pid(): number | undefined {
    return connectionOf(this.#batch)?.backend.pid
  }

  /** True until the database transaction holds work of the client's, which `restart` would lose. */
  get canRestart(): boolean {
    return !this.#hasWork
  }

  /**
   * Sends the commands as one batch. With `commit`, the transaction commits in the same round trip.
   * `guard` is asked before and after the wait for a connection.
   */
  async run(commands: Command[], commit?: Needs, guard?: Guard): Promise<BatchResult> {
    this.#hasWork ||= commands.some(({ statement }) => typeof statement === 'function')
    while (this.#turn) await this.#turn
    this.#turn = this.#send(commands, commit, guard)
    try {
      return await this.#turn
    } finally {
      this.#turn = undefined
    }
  }

  /** Waits for a connection from the pool. `run` does so by itself. */
  async connect(): Promise<ReservedSql | BatchFailure> {
    try {
      this.#connection ??= await this.wait(this.#database.sql.reserve())
      return this.#connection
    } catch (error) {
      return new BatchFailure(this.#interruption ?? unavailable(error))
    }
  }

  /** Counts a round trip that a group's session has made for this transaction, and takes over its outcome. */
  adopt(outcome: Outcome): void {
    this.#roundTrips++
    this.#outcome = outcome
  }

  /** For a commit that only confirms an earlier one, whose fate is still unknown if this one fails. */
  async confirm(commit: Needs): Promise<boolean> {
    if ((await this.run([], commit)) instanceof BatchFailure) this.#outcome = 'UNKNOWN'
    return this.#outcome === 'COMMITTED'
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
    while (this.#turn) await this.#turn.catch(ignore)
    if (this.#outcome === 'OPEN') this.#outcome = 'ROLLED_BACK'
    await this.#undo()
  }

  /**
   * Rolls back, and then asks questions that help to explain a failure, as the same role. Resolves to the
   * answers, or to the failure of the first question that failed.
   */
  async inquire(statements: Statement[]): Promise<BatchResult> {
    await this.rollback()
    const sql = this.#connection
    if (!sql) return new BatchFailure(new MisuseError('This transaction has no connection.'))
    const settings = new LocalSettings(this.#options.principal, []).change({ timeout: INQUIRY_WAIT_MS })
    const questions = [settings as Statement, ...statements]
    return this.wait(sql.batch(questions.map((each) => prepared(sql, each, ONCE)))).then(
      (answers) => answers.slice(1),
      (error: unknown) => new BatchFailure(error, (serverError(error)?.index ?? 0) - 1),
    )
  }

  /** Undoes a first batch that failed and gives the connection back, so that the batch can be sent again. */
  async restart(): Promise<void> {
    await this.#undo()
    this.release()
  }

  async #undo(): Promise<void> {
    if (!this.#begun) return
    this.#begun = undefined
    const rollback = this.#connection?.unsafe('rollback')
    // The driver gives up a silent connection only once a cancel has gone unanswered.
    const timer = setTimeout(() => Promise.resolve(rollback?.cancel()).catch(ignore), ROLLBACK_MS)
    // If this fails, the driver closes the connection on release, and that rolls back too.
    await rollback?.catch(ignore)
    clearTimeout(timer)
  }

  /** The connection that an ended transaction ran on, until `release`. */
  get connection(): ReservedSql | undefined {
    return this.#connection
  }

  release(): void {
    this.#connection?.release()
    this.#connection = this.#batch = undefined
  }

  async #send(commands: Command[], commit: Needs | undefined, guard?: Guard): Promise<BatchResult> {
    if (this.#interruption) return new BatchFailure(this.#interruption)
    if (this.#outcome !== 'OPEN') return new BatchFailure(new MisuseError('This transaction has ended.'))
    if (commands.length === 0 && !this.#begun) {
      if (commit) this.#outcome = 'COMMITTED'
      return []
    }
    const { eager, readOnly, principal, onHold } = this.#options
    const hasEffects = Boolean(this.#begun) || commands.some((command) => command.holds)
    const staysOpen = !commit && (hasEffects || Boolean(eager))
    const refusal = staysOpen && !this.#begun ? onHold?.() : undefined
    const stopped = refusal ? new BatchFailure(refusal) : guard?.()
    if (stopped) return stopped
    const sql = this.#connection ?? (await this.connect())
    if (sql instanceof BatchFailure) return sql
    const overtaken = this.#interruption ? new BatchFailure(this.#interruption) : guard?.()
    if (overtaken) return overtaken

    const queries: PendingQuery<Row[]>[] = []
    const add = (statement: Command['statement'] | undefined) => {
      if (typeof statement === 'function') queries.push(statement(sql))
      else if (statement) queries.push(prepared(sql, statement))
      return queries.length - 1
    }
    // A batch is a transaction by itself, so one that starts and ends in it needs no begin or commit.
    const isolation =
      readOnly && commands.filter(({ rowless }) => !rowless).length > 1
        ? 'repeatable read'
        : this.#options.isolation
    // That does not hold on Citus, where each statement would commit by itself.
    const { citus } = this.#database
    const implicit =
      !this.#begun &&
      !citus &&
      !staysOpen &&
      isolation === 'read committed' &&
      this.#database.defaultsToReadCommitted &&
      !commands.some((command) => command.inBlock)
    // Between two parts of a batch, too, PostgreSQL holds the locks and waits for the gateway.
    const mayIdle = staysOpen || (!implicit && commands.some((command) => command.startsPart))
    const settings =
      this.#begun ?? new LocalSettings(principal, this.#firstSettings(implicit, mayIdle), Boolean(citus))
    if (!this.#begun && !implicit) {
      add({ text: `begin isolation level ${isolation}${readOnly ? ' read only' : ''}`, values: [] })
      this.#begun = settings
    }
    const parts: Part[] = []
    const positions = commands.map((command) => {
      if (command.startsPart) {
        settings.mayRollBack()
        parts.push({ ...command.startsPart, start: queries.length })
      }
      if (!command.asIs && !command.rowless) add(settings.change(command))
      if (command.restored || command.others?.length || citus)
        for (const each of settings.additions(command)) add(each)
      const position = add(command.statement)
      if (command.onAnswer) watchAnswer(queries[position] as object, command.onAnswer)
      return position
    })
    this.#mayHaveWrittenUnseen ||=
      Boolean(citus) && commands.some(({ holds, table }) => holds && !table?.distribution)
    if (commit && citus?.hasTwoPhaseTable && this.#mayHaveWrittenUnseen && !readOnly) {
      add(settings.change({ ...commit, asGateway: true }, false))
      add(COMMIT_IN_TWO_PHASES)
    }
    if (commit && hasEffects) add(settings.change(commit, false))
    if (this.#begun && !staysOpen) add(COMMIT)

    const batch = parts.length > 0 ? sendInParts(sql, queries, parts, positions) : sql.batch(queries)
    this.#batch = batch
    let answers: Answer[]
    try {
      answers = await this.wait(batch)
    } catch (error) {
      const said = serverError(error)
      if (!implicit || said?.code !== '25001' || said.index !== 0)
        return this.#failure(error, queries, positions, Boolean(commit) && hasEffects && !readOnly)
      // The server's default isolation has changed, and nothing has run.
      this.#database.defaultsToReadCommitted = false
      return this.#send(commands, commit, guard)
    }
    this.#roundTrips++
    this.#hasWork ||= staysOpen && commands.some((command) => !command.asGateway)
    const failure = staysOpen ? undefined : this.#ended(answers, Boolean(commit))
    if (commit && !failure) this.#options.onCommit?.()
    await nextTurn()
    return failure ?? positions.map((position) => answers[position] as Answer)
  }

  #firstSettings(implicit: boolean, mayIdle: boolean): Setting[] {
    const { readOnly, idleLimit } = this.#options
    const settings: Setting[] = []
    if (implicit) settings.push(['readCommitted'])
    if (implicit && readOnly) settings.push(['readOnly'])
    if (!readOnly) settings.push(['warnings'])
    if (!readOnly && this.#database.citus) settings.push(['sequential'])
    if (mayIdle) settings.push(['idleLimit', String(idleLimit)])
    return settings
  }

  #ended(answers: Answer[], committing: boolean): BatchFailure | undefined {
    const refused = this.#begun && answers.at(-1)?.command !== 'COMMIT'
    this.#begun = undefined
    if (refused) {
      // PostgreSQL answers the commit of a failed transaction with a rollback, and no error.
      this.#outcome = 'ROLLED_BACK'
      return new BatchFailure(
        new MisuseError('A statement of tx.db failed and its error was caught. Use a savepoint.'),
      )
    }
    const warned = this.#database.commitWarnings.take(connectionOf(this.#batch))
    if ((warned?.standby || warned?.worker) && committing) {
      this.#outcome = 'UNKNOWN'
      return new BatchFailure(warned.standby ? notReplicated() : workerLost())
    }
    if (committing) this.#outcome = 'COMMITTED'
    else this.release()
    return undefined
  }

  /** Waits for something that has a `cancel`, which an interruption calls. */
  async wait<T>(work: Promise<T>): Promise<T> {
    this.#inFlight = work as Promise<T> & { cancel(): unknown }
    if (this.#interruption) this.interrupt(this.#interruption)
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
    if (isConnectionLoss(error)) {
      const written = connectionOf(this.#batch) !== undefined
      this.#outcome =
        commitSent && written && mayHaveCommitted(error, queries.length) ? 'UNKNOWN' : 'ROLLED_BACK'
      if (this.#outcome === 'UNKNOWN') return new BatchFailure(commitUnknown(error))
      return new BatchFailure(this.#interruption ?? translate(error))
    }
    this.#roundTrips++
    retireIfCacheIsFull(connectionOf(this.#batch))
    if (this.#database.citus && said) {
      const { worker, refusal } = this.#database.commitWarnings.take(connectionOf(this.#batch)) ?? {}
      const atCommit = commitSent && said.index === queries.length - 1
      restoreFields(refusal ?? said)
      if (atCommit && refusal) return new BatchFailure(refusal)
      if (atCommit && (worker || leavesDoubt(said))) {
        this.#outcome = 'UNKNOWN'
        return new BatchFailure(workerLost(error))
      }
    }
    if (said?.code === '57014' && this.#interruption) return new BatchFailure(this.#interruption)
    const at = said?.index ?? -1
    const inSettings = !positions.includes(at)
    if (inSettings && at < (positions.at(-1) ?? 0) && said?.code === '22023' && this.#options.principal)
      return new BatchFailure(unknownRole(error))
    // A privilege that is checked with the settings is one that the command after them needs, and so is a role.
    const index = positions.findIndex(
      (position) => position === at || ((said?.code === '42501' || said?.code === '22023') && position > at),
    )
    return new BatchFailure(error, index < 0 ? undefined : index)
  }
}

function prepared(
  sql: ReservedSql,
  { text, template, values, once }: Statement,
  options = once ? ONCE : PREPARED,
): PendingQuery<Row[]> {
  const parameters = parametersOf(sql, values)
  const query =
    template && options.prepare ? sql(template, ...parameters) : sql.unsafe(text, parameters, options)
  return query.values() as unknown as PendingQuery<Row[]>
}
