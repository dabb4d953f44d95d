import { BatchFailure } from '../../database/batch-failure.ts'
import type { Needs } from '../../database/local-settings.ts'
import type { BatchResult, Command, Session } from '../../database/session.ts'
import { isLockTimeout, serverError } from '../../database/sqlstate.ts'
import { identityOf } from '../rows/key.ts'
import type { Activity, SentBatch } from './activity.ts'
import type { Job } from './job.ts'
import type { RowQueues } from './row-queues.ts'

/** How long a transaction without a slot waits for a row in PostgreSQL before it takes the row to be stuck. */
const PATIENCE_MS = 100
/** How long it waits when it is only sent to see whether the row is still held. */
const PROBE_MS = 20
/** A transaction that has been given this many slots stops giving way, so that it cannot starve. */
const MOST_TURNS = 3

/** The cause with which a batch is held back, because one of its rows is known to be stuck. */
const STUCK = Symbol('stuck')

/** How long a transaction has waited for each row. */
export type TimeSpent = Map<string, number>

export interface Sender {
  session: Session
  activity: Activity
  rowQueues: RowQueues
  /** Redoes what the transaction had done before its first batch. */
  resume(): Promise<unknown> | undefined
}

/**
 * Names for the rows that a job is known to wait for. Rows that one request locks together share a name.
 * A name outlasts a reload, which the id of a column does not.
 */
function rowsOf({ statement: { table, locks, timeout }, keys, merged }: Job): string[] {
  if (!locks || timeout === 0 || keys.some((key) => key.exported)) return []
  const names = keys.map(
    ({ columns, cells }) => `${locks} ${table.label}\0${columns[0]?.name}\0${identityOf(cells)}`,
  )
  return merged || names.length < 2 ? names : [names.join('\0')]
}

/** For a batch that has waited `ms` before it was first sent. Undefined if that is too short to count. */
export function timeSpentBy({ jobs }: SentBatch, ms: number): TimeSpent | undefined {
  return ms < PROBE_MS ? undefined : new Map(jobs.flatMap(rowsOf).map((row) => [row, ms]))
}

/**
 * Sends the batch with which a transaction first locks or writes. Nothing is lost by undoing it, so when it
 * meets a stuck row that others already wait for, it gives its connection back and queues in the gateway.
 * A timeout counts the whole wait, there and in PostgreSQL.
 */
export class FirstBatch {
  readonly #sender: Sender
  readonly #batch: SentBatch
  readonly #rows: string[][]
  readonly #slots = new Set<string>()
  #spent: TimeSpent | undefined
  #turns = 0
  /** The stuck row that it has leave to try. */
  #probing: string | undefined

  constructor(sender: Sender, batch: SentBatch, spent: TimeSpent | undefined) {
    this.#sender = sender
    this.#batch = batch
    this.#rows = batch.jobs.map(rowsOf)
    this.#spent = spent
  }

  /** If a merged lock met a held row, the batch is undone, and this resolves to the time that each row has had. */
  async send(commit: Needs | undefined): Promise<BatchResult | TimeSpent> {
    const { session, rowQueues } = this.#sender
    try {
      for (;;) {
        let started = 0
        const impatient: number[] = []
        const commands = this.#batch.commands.map((command, index) => this.#timed(command, index, impatient))
        // This runs again once the session has a connection, so the wait for the pool is not counted as lock time.
        const guard = () => {
          started = performance.now()
          const index = impatient.find((each) =>
            this.#rows[each]?.some((row) => row !== this.#probing && rowQueues.isStuck(row)),
          )
          return index !== undefined && session.canRestart ? new BatchFailure(STUCK, index) : undefined
        }
        const result = await session.run(commands, commit, guard)
        const [failed, ms] = [result instanceof BatchFailure, performance.now() - started]
        if (this.#probing && !failed) rowQueues.dissolve(this.#probing)
        this.#giveBack(!failed && ms < PATIENCE_MS)
        if (!(result instanceof BatchFailure) || !this.#isWorthWaiting(result, commands, impatient, ms))
          return result
        const spent = await this.#giveWay(result, started)
        if (spent) return spent
      }
    } finally {
      this.#giveBack(false)
    }
  }

  #isWorthWaiting(
    { cause, index }: BatchFailure,
    commands: Command[],
    impatient: number[],
    ms: number,
  ): boolean {
    if (!this.#sender.session.canRestart || index === undefined) return false
    if (cause === STUCK) return true
    const command = commands[index] as Command
    const timedOut = isLockTimeout(cause, command, ms)
    // A bad key, like a held row, is one field's fault.
    if (this.#batch.jobs[index]?.merged) return timedOut || Boolean(serverError(cause)?.code.startsWith('22'))
    return timedOut && impatient.includes(index) && command.timeout !== 0
  }

  #timeLeft(row: string | undefined, timeout: number): number {
    return timeout < 0 ? timeout : Math.max(0, Math.ceil(timeout - (this.#spent?.get(row ?? '') ?? 0)))
  }

  #timed(command: Command, index: number, impatient: number[]): Command {
    const rows = this.#rows[index] ?? []
    for (const row of rows)
      if (!this.#slots.has(row) && this.#sender.rowQueues.take(row)) this.#slots.add(row)
    const patient = rows.every((row) => this.#slots.has(row)) || this.#turns >= MOST_TURNS
    if (patient && !this.#spent) return command
    if (!patient) impatient.push(index)
    const left = this.#timeLeft(rows[0], command.timeout)
    const patience = rows[0] === this.#probing ? PROBE_MS : PATIENCE_MS
    const timeout = patient ? left : left < 0 ? patience : Math.min(left, patience)
    return { ...command, timeout, deadline: command.deadline && command.deadline - (command.timeout - left) }
  }

  async #giveWay({ cause, index = 0 }: BatchFailure, started: number): Promise<TimeSpent | undefined> {
    const { session, rowQueues, activity } = this.#sender
    const [job, rows] = [this.#batch.jobs[index] as Job, this.#rows[index] ?? []]
    const [row = ''] = rows
    const spent = this.#spent ?? new Map<string, number>()
    const before = spent.get(row) ?? 0
    // Unless one wait took the whole time, a merged lock cannot tell which row used it. The later rows start afresh.
    const charged = serverError(cause)?.code === '55P03' ? rows : [row]
    const timeLeft = () => {
      for (const each of charged) spent.set(each, before + performance.now() - started)
      return this.#timeLeft(row, job.statement.timeout)
    }
    this.#spent = spent
    await session.restart()
    const left = timeLeft()
    if (!job.merged) {
      activity.queued(job)
      const why = await session.wait(rowQueues.waitFor(row, left, row === this.#probing))
      activity.queued(undefined)
      // Even when the time is up, it is PostgreSQL that says whether the row is held.
      this.#probing = timeLeft() === 0 || why === 'probe' ? row : undefined
      if (why === 'slot') {
        this.#slots.add(row)
        this.#turns++
      }
    }
    await this.#sender.resume()
    return job.merged ? spent : undefined
  }

  #giveBack(flowed: boolean): void {
    if (this.#slots.size === 0) return
    for (const row of this.#slots) this.#sender.rowQueues.giveBack(row, flowed)
    this.#slots.clear()
  }
}
