import { BatchFailure } from '../database/batch-failure.ts'
import type { Needs } from '../database/local-settings.ts'
import type { Answer, Command, Session } from '../database/session.ts'
import { serverError } from '../database/sqlstate.ts'
import { lockTimeout } from './failures.ts'
import { SendApart } from './joint-lock.ts'
import type { RowQueues } from './row-queues.ts'
import type { Step } from './step.ts'

/** How long a transaction without a place waits for a row in PostgreSQL before it takes the row to be stuck. */
const PATIENCE_MS = 100
/** A transaction that has been given this many places stops giving way, so that it cannot starve. */
const MOST_TURNS = 3

export interface Waiting {
  session: Session
  queues: RowQueues
  /** Told when a step starts to wait in the gateway, and with undefined when it stops. */
  onQueued(step: Step | undefined): void
  /** Redoes what the transaction had done before its first batch. */
  resume(): Promise<void>
}

/** Thrown before a batch is sent, if one of its rows is known to be stuck. */
class Stuck {
  readonly index: number

  constructor(index: number) {
    this.index = index
  }
}

/** Names for the rows that a step is known to wait for. Rows that one claim locks together share a name. */
function rowsOf({ plan: { table, locks, claims, timeout, joint } }: Step): string[] {
  if (!locks || !claims || timeout === 0) return []
  const names = claims.map(
    ({ columns, cells }) => `${table.id}${locks}${columns[0]?.id}\0${cells.join('\0')}`,
  )
  return joint || names.length < 2 ? names : [names.join('\0')]
}

/** PostgreSQL sometimes reports a lock timeout that fires as the lock is granted as a user's cancel. */
export function isLockTimeout(error: unknown): boolean {
  const said = serverError(error)
  return said?.code === '55P03' || (said?.code === '57014' && /user request/.test(said.message))
}

/**
 * Sends the batch with which a transaction first locks or writes. Nothing is lost by undoing it, so when it
 * meets a stuck row that others already wait for, it gives its connection back and queues in the gateway.
 * A timeout counts the whole wait, there and in PostgreSQL.
 */
export class FirstBatch {
  readonly #waiting: Waiting
  readonly #steps: Step[]
  readonly #commands: Command[]
  readonly #rows: string[][]
  readonly #places = new Set<string>()
  /** How long it has waited for each row. */
  #spent: Map<string, number> | undefined
  #turns = 0

  constructor(waiting: Waiting, steps: Step[], commands: Command[], spent?: Map<string, number>) {
    this.#waiting = waiting
    this.#steps = steps
    this.#commands = commands
    this.#rows = steps.map(rowsOf)
    this.#spent = spent
  }

  async send(commit: Needs | undefined): Promise<Answer[]> {
    const { session, queues } = this.#waiting
    for (;;) {
      let started = 0
      const impatient: number[] = []
      const commands = this.#commands.map((command, index) => this.#timed(command, index, impatient))
      // Its last call comes once there is a connection, the wait for which is no wait for a lock.
      const guard = () => {
        started = performance.now()
        const index = impatient.find((each) => this.#rows[each]?.some((row) => queues.isStuck(row)))
        if (index !== undefined && session.canRestart) throw new Stuck(index)
      }
      try {
        const answers = await session.run(commands, commit, guard)
        this.#giveBack(performance.now() - started < PATIENCE_MS)
        return answers
      } catch (failure) {
        this.#giveBack(false)
        const index = this.#indexToRetry(failure, impatient)
        if (index === undefined) throw failure
        await this.#giveWay(index, started).catch((error: unknown) => {
          this.#giveBack(false)
          throw error
        })
      }
    }
  }

  /** The step that met a held row, if the batch is to be sent again for it. */
  #indexToRetry(failure: unknown, impatient: number[]): number | undefined {
    if (!this.#waiting.session.canRestart) return undefined
    if (failure instanceof Stuck) return failure.index
    if (!(failure instanceof BatchFailure) || failure.index === undefined) return undefined
    const { index, cause } = failure
    const { joint, deadline } = (this.#steps[index] as Step).plan
    const overdue = joint && deadline !== undefined && serverError(cause)?.code === '57014'
    return overdue || ((joint || impatient.includes(index)) && isLockTimeout(cause)) ? index : undefined
  }

  #timeLeft(row: string | undefined, timeout: number): number {
    return timeout < 0 ? timeout : Math.max(0, Math.ceil(timeout - (this.#spent?.get(row ?? '') ?? 0)))
  }

  #timed(command: Command, index: number, impatient: number[]): Command {
    const rows = this.#rows[index] ?? []
    for (const row of rows)
      if (!this.#places.has(row) && this.#waiting.queues.take(row)) this.#places.add(row)
    const patient = rows.every((row) => this.#places.has(row)) || this.#turns >= MOST_TURNS
    if (patient && !this.#spent) return command
    if (!patient) impatient.push(index)
    const left = this.#timeLeft(rows[0], command.timeout)
    const timeout = patient ? left : left < 0 ? PATIENCE_MS : Math.min(left, PATIENCE_MS)
    return { ...command, timeout, deadline: command.deadline && command.deadline - (command.timeout - left) }
  }

  async #giveWay(index: number, started: number): Promise<void> {
    const { session, queues, onQueued, resume } = this.#waiting
    const [step, rows] = [this.#steps[index] as Step, this.#rows[index] ?? []]
    const { table, key, timeout, joint } = step.plan
    const [row = ''] = rows
    const spent = this.#spent ?? new Map<string, number>()
    const before = spent.get(row) ?? 0
    const timeLeft = () => {
      for (const each of rows) spent.set(each, before + performance.now() - started)
      return this.#timeLeft(row, timeout)
    }
    this.#spent = spent
    await session.restart()
    const left = timeLeft()
    if (!joint) {
      onQueued(step)
      const placed = await session.wait(queues.waitFor(row, left))
      onQueued(undefined)
      if (timeLeft() === 0 && !placed) throw new BatchFailure(lockTimeout(table, key, timeout), index)
      if (placed) {
        this.#places.add(row)
        this.#turns++
      }
    }
    await resume()
    if (joint) throw new SendApart(spent)
  }

  #giveBack(flowed: boolean): void {
    for (const row of this.#places) this.#waiting.queues.giveBack(row, flowed)
    this.#places.clear()
  }
}
