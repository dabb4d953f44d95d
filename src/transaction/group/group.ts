import { BatchFailure, commitUnknown } from '../../database/batch-failure.ts'
import type { Database } from '../../database/database.ts'
import { TOO_OLD } from '../../database/local-settings.ts'
import { type Answer, type BatchResult, type Command, type Outcome, Session } from '../../database/session.ts'
import { violationIn } from '../../database/sql/checks.ts'
import type { Cells } from '../../database/sql/spec.ts'
import { serverError } from '../../database/sqlstate.ts'
import { LockgateError } from '../../support/errors.ts'
import type { Statement } from '../plan/steps.ts'
import { type LockStatements, lockRunsOf } from './locks.ts'
import type { Member } from './member.ts'
import type { Reason } from './obstacles.ts'
import type { NeededRow } from './rows.ts'
import { LIMITS, Script } from './script.ts'

/** The scheduler, as a group sees it. */
export interface Scheduler {
  database: Database
  locks: LockStatements
  /** Members have been refused lately, so it pays to have savepoints from the start. */
  readonly expectsRefusals: boolean
  noteRefusal(): void
  /** A statement has waited or worked for too long, and its like had better run alone for a while. */
  noteSlow(statement: Statement): void
  runAlone(member: Member, reason: Reason): void
  /** Takes back members that have not run. Somebody else holds the rows given. */
  requeue(members: Member[], held: NeededRow[]): void
}

/** Between two round trips the gateway has only replies to write, so PostgreSQL need not wait long for a frozen one. */
const IDLE_MS = 5000

const codeOf = (cause: unknown) => serverError(cause)?.code ?? ''
const waitedOrWorkedTooLong = (cause: unknown) => ['55P03', '40P01', '57014'].includes(codeOf(cause))

/** A guard or a constraint has said no, as it would have to the request alone. Other errors are left to a run alone. */
function isRefusal(cause: unknown): boolean {
  const said = serverError(cause)
  return said !== undefined && (said.code.startsWith('23') || violationIn(said) !== undefined)
}

function unconfirmed(): LockgateError {
  const message =
    'Nothing of this request was committed, and its result rested on a commit that the database did not confirm. Try again.'
  return new LockgateError('DATABASE_UNAVAILABLE', message)
}

/** Runs some members in one database transaction, and gives each its verdict or hands it back. */
export class Group {
  readonly #scheduler: Scheduler
  readonly #onCommit: () => void
  #members: Member[]
  #withSavepoints: boolean

  /** `onCommit` is called as soon as its rows are free, ahead of the work on its replies. */
  constructor(scheduler: Scheduler, members: Member[], onCommit: () => void) {
    this.#onCommit = onCommit
    this.#scheduler = scheduler
    this.#members = members
    // All the writes of a transaction leave the same xmin, and those of each savepoint have one of their own.
    this.#withSavepoints =
      members.length > 1 && (scheduler.expectsRefusals || members.some(({ offer }) => offer.showsXmin))
  }

  /** Resolves to the number of members whose requests ended with its transaction. */
  async run(): Promise<number> {
    while (this.#members.length > 0) {
      const session = this.#session()
      try {
        const size = await this.#attempt(session)
        if (size > 0) return size
      } finally {
        if (session.outcome !== 'COMMITTED') await session.rollback()
        session.release()
      }
    }
    return 0
  }

  #session(): Session {
    return new Session(this.#scheduler.database, {
      isolation: 'read committed',
      idleLimit: IDLE_MS,
      onCommit: this.#onCommit,
    })
  }

  /** Resolves to 0 if all has been rolled back, and the members that are left are to be tried again. */
  async #attempt(session: Session): Promise<number> {
    const connection = await session.connect()
    const members = this.#members.filter((member) => member.isWaiting)
    this.#members = members
    if (connection instanceof BatchFailure) return this.#tellAll(() => [connection, 'ROLLED_BACK'])
    if (members.length === 0) return 0
    const script = new Script(members, this.#withSavepoints, this.#scheduler.locks)
    const onAbandon = () => members.some((member) => member.isWaiting) || session.interrupt(unconfirmed())
    for (const member of members) member.markSent(onAbandon)

    const keyed = members.filter(({ offer }) => offer.takeKey)
    const answers = await session.run(script.commands, keyed.length > 0 ? undefined : LIMITS)
    const ending =
      keyed.length === 0 || answers instanceof BatchFailure
        ? answers
        : await this.#storeReplies(session, script, answers, keyed)
    if (!(answers instanceof BatchFailure) && session.outcome === 'COMMITTED')
      return this.#committed(script, answers)
    if (session.outcome === 'UNKNOWN') {
      const mayHaveWritten = (member: Member) => member.writes && !this.#wasUndone(script, member)
      return this.#tellAll((member) =>
        mayHaveWritten(member) ? [ending, 'UNKNOWN'] : [new BatchFailure(unconfirmed()), 'ROLLED_BACK'],
      )
    }
    // The connection is lost, or somebody has cancelled the transaction.
    if (ending instanceof BatchFailure && ending.cause instanceof LockgateError)
      return this.#tellAll(() => [ending, 'ROLLED_BACK'])
    await session.rollback()
    session.release()
    for (const member of members) member.markUndone()
    if (answers instanceof BatchFailure) await this.#recover(script, answers)
    else this.#dismiss(members, 'error')
    return 0
  }

  /** Lets each member with a key make its reply, and commits with those stored. If any gives up, nothing is committed. */
  async #storeReplies(
    session: Session,
    script: Script,
    answers: Answer[],
    keyed: Member[],
  ): Promise<BatchResult> {
    const groupSize = this.#members.length
    const making = keyed
      .filter((member) => !script.failures.has(member))
      .map(async (member): Promise<Command | undefined> => {
        const store = await member.askForReply({
          result: script.answersOf(member, answers),
          outcome: 'OPEN',
          groupSize,
        })
        return store && { ...store, ...LIMITS, principal: member.offer.principal }
      })
    const stores = await Promise.all(making)
    const isSound = [...script.failures.keys()].every((member) => this.#wasUndone(script, member))
    return isSound && stores.every((store) => store !== undefined) ? session.run(stores, LIMITS) : []
  }

  /** A member that fails at the savepoint which ends it may be on either side of that. */
  #wasUndone({ failures, purposes }: Script, member: Member): boolean {
    const failure = failures.get(member)
    return failure !== undefined && purposes[failure.index ?? -1]?.kind !== 'savepoint'
  }

  #tellAll(verdictOf: (member: Member) => [BatchResult, Outcome]): number {
    const groupSize = this.#members.length
    for (const member of this.#members.splice(0)) {
      const [result, outcome] = verdictOf(member)
      member.tell({
        result: result instanceof BatchFailure ? new BatchFailure(result.cause) : result,
        outcome,
        groupSize,
      })
    }
    return groupSize
  }

  #committed(script: Script, answers: Answer[]): number {
    const groupSize = this.#members.length
    for (const member of this.#members) {
      const failure = script.failures.get(member)
      const purpose = script.purposes[failure?.index ?? -1]
      if (!failure)
        member.tell({ result: script.answersOf(member, answers), outcome: 'COMMITTED', groupSize })
      else if (!this.#wasUndone(script, member))
        member.tell({ result: new BatchFailure(commitUnknown(failure.cause)), outcome: 'UNKNOWN', groupSize })
      else if (purpose?.kind === 'statement' && isRefusal(failure.cause)) {
        this.#scheduler.noteRefusal()
        member.tell({
          result: new BatchFailure(failure.cause, purpose.index),
          outcome: 'ROLLED_BACK',
          groupSize,
        })
      } else this.#evict(script, failure, member)
    }
    return groupSize
  }

  #evict({ purposes }: Script, { cause, index = -1 }: BatchFailure, member: Member): void {
    const purpose = purposes[index]
    const job = purpose?.kind === 'statement' ? member.offer.batch.jobs[purpose.index] : undefined
    const isSlow = waitedOrWorkedTooLong(cause)
    if (job && isSlow) this.#scheduler.noteSlow(job.statement)
    this.#dismiss([member], isSlow || codeOf(cause) === TOO_OLD ? 'slow' : 'error')
  }

  #dismiss(leaving: Member[], reason: Reason): void {
    this.#members = this.#members.filter((member) => !leaving.includes(member))
    for (const member of new Set(leaving)) this.#scheduler.runAlone(member, reason)
  }

  /** The whole transaction has failed. Each way on either loses a member or adds the savepoints, so it comes to an end. */
  async #recover(script: Script, failure: BatchFailure): Promise<void> {
    const { cause, index = -1 } = failure
    const purpose = script.purposes[index]
    if (!purpose || purpose.kind === 'group')
      this.#dismiss(this.#members, codeOf(cause) === TOO_OLD ? 'slow' : 'error')
    else if (purpose.kind === 'lock') {
      if (!waitedOrWorkedTooLong(cause))
        return this.#dismiss(
          purpose.run.wanted.map(({ member }) => member),
          'error',
        )
      const held = await this.#findHeldRows()
      this.#scheduler.requeue(this.#members.splice(0), held)
    } else if (purpose.kind === 'statement' && isRefusal(cause) && !this.#withSavepoints) {
      this.#scheduler.noteRefusal()
      this.#withSavepoints = true
    } else this.#evict(script, failure, purpose.member)
  }

  /** A row that does not exist passes for a held one, which only makes one request run alone. */
  async #findHeldRows(): Promise<NeededRow[]> {
    const probes = lockRunsOf(this.#members).map((run) => this.#scheduler.locks.probe(run))
    const session = this.#session()
    const answers = await session.run(probes.map(([command]) => ({ ...command, ...LIMITS })))
    await session.rollback()
    session.release()
    return probes.flatMap(([, heldAmong], index) =>
      heldAmong(answers instanceof BatchFailure ? [] : (answers[index] as unknown as Cells[])),
    )
  }
}
