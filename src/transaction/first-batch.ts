import { BatchFailure } from '../database/batch-failure.ts'
import type { Needs } from '../database/local-settings.ts'
import type { Answer, Command, Session } from '../database/session.ts'
import { isLockTimeout, serverError } from '../database/sqlstate.ts'
import { SendApart } from './joint-lock.ts'
import type { RowQueues } from './row-queues.ts'
import type { Step } from './step.ts'

/** How long a transaction without a place waits for a row in PostgreSQL before it takes the row to be stuck. */
const PATIENCE_MS = 100
/** How long it waits when it is only sent to see whether the row is still held. */
const GLANCE_MS = 20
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
  /** The stuck row that it has leave to try. */
  #asking: string | undefined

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
        const index = impatient.find((each) =>
          this.#rows[each]?.some((row) => row !== this.#asking && queues.isStuck(row)),
        )
        if (index !== undefined && session.canRestart) throw new Stuck(index)
      }
      try {
        const answers = await session.run(commands, commit, guard)
        if (this.#asking) queues.dissolve(this.#asking)
        this.#giveBack(performance.now() - started < PATIENCE_MS)
        return answers
      } catch (failure) {
        this.#giveBack(false)
        const index = this.#indexToRetry(failure, commands, impatient, performance.now() - started)
        if (index === undefined) throw failure
        await this.#giveWay(index, started, failure).catch((error: unknown) => {
          this.#giveBack(false)
          throw error
        })
      }
    }
  }

  /** The step that met a held row, if the batch is to be sent again for it. */
  #indexToRetry(failure: unknown, commands: Command[], impatient: number[], ms: number): number | undefined {
    if (!this.#waiting.session.canRestart) return undefined
    if (failure instanceof Stuck) return failure.index
    if (!(failure instanceof BatchFailure) || failure.index === undefined) return undefined
    const { index, cause } = failure
    const command = commands[index] as Command
    const timedOut = isLockTimeout(cause, command, ms)
    // A bad key, like a held row, is one field's fault.
    if (this.#steps[index]?.plan.joint)
      return timedOut || serverError(cause)?.code.startsWith('22') ? index : undefined
    return timedOut && impatient.includes(index) && command.timeout !== 0 ? index : undefined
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
    const patience = rows[0] === this.#asking ? GLANCE_MS : PATIENCE_MS
    const timeout = patient ? left : left < 0 ? patience : Math.min(left, patience)
    return { ...command, timeout, deadline: command.deadline && command.deadline - (command.timeout - left) }
  }

  async #giveWay(index: number, started: number, failure: unknown): Promise<void> {
    const { session, queues, onQueued, resume } = this.#waiting
    const [step, rows] = [this.#steps[index] as Step, this.#rows[index] ?? []]
    const { timeout, joint } = step.plan
    const [row = ''] = rows
    const spent = this.#spent ?? new Map<string, number>()
    const before = spent.get(row) ?? 0
    // Unless one wait took the whole time, a joint lock cannot tell which row used it. The later rows start afresh.
    const charged = serverError(failure)?.code === '55P03' ? rows : [row]
    const timeLeft = () => {
      for (const each of charged) spent.set(each, before + performance.now() - started)
      return this.#timeLeft(row, timeout)
    }
    this.#spent = spent
    await session.restart()
    const left = timeLeft()
    if (!joint) {
      onQueued(step)
      const why = await session.wait(queues.waitFor(row, left, row === this.#asking))
      onQueued(undefined)
      // Even when the time is up, it is PostgreSQL that says whether the row is held.
      this.#asking = timeLeft() === 0 || why === 'ask' ? row : undefined
      if (why === 'placed') {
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
