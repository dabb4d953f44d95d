import { BatchFailure } from '../database/batch-failure.ts'
import type { Needs } from '../database/local-settings.ts'
import type { Answer, Command, Session } from '../database/session.ts'
import { serverError } from '../database/sqlstate.ts'
import { lockTimeout } from './failures.ts'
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

/** A name for the rows that a step is known to wait for. */
function rowOf({ plan: { table, locks, claims, timeout } }: Step): string | undefined {
  if (!locks || !claims || timeout === 0) return undefined
  let name = table.id + locks
  for (const { columns, cells } of claims) name += `\0${columns[0]?.id}\0${cells.join('\0')}`
  return name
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
  readonly #rows: (string | undefined)[]
  readonly #places = new Set<string>()
  #spent: Map<string, number> | undefined
  #turns = 0

  constructor(waiting: Waiting, steps: Step[], commands: Command[]) {
    this.#waiting = waiting
    this.#steps = steps
    this.#commands = commands
    this.#rows = steps.map(rowOf)
  }

  async send(commit: Needs | undefined): Promise<Answer[]> {
    const { session, queues } = this.#waiting
    for (;;) {
      const started = performance.now()
      const impatient: number[] = []
      const commands = this.#commands.map((command, index) => this.#timed(command, index, impatient))
      const guard = () => {
        const index = impatient.find((each) => queues.isStuck(this.#rows[each] ?? ''))
        if (index !== undefined && session.canRestart) throw new Stuck(index)
      }
      try {
        const answers = await session.run(commands, commit, guard)
        this.#giveBack(performance.now() - started < PATIENCE_MS)
        return answers
      } catch (failure) {
        this.#giveBack(false)
        const { index = -1 } = failure instanceof Stuck || failure instanceof BatchFailure ? failure : {}
        const gaveUp =
          failure instanceof BatchFailure && impatient.includes(index) && isLockTimeout(failure.cause)
        if (!session.canRestart || !(gaveUp || failure instanceof Stuck)) throw failure
        await this.#queueFor(index, started).catch((error: unknown) => {
          this.#giveBack(false)
          throw error
        })
      }
    }
  }

  #timeLeft(row: string, timeout: number): number {
    return timeout < 0 ? timeout : Math.max(0, Math.ceil(timeout - (this.#spent?.get(row) ?? 0)))
  }

  #timed(command: Command, index: number, impatient: number[]): Command {
    const row = this.#rows[index]
    if (row === undefined) return command
    if (!this.#places.has(row) && this.#waiting.queues.take(row)) this.#places.add(row)
    const patient = this.#places.has(row) || this.#turns >= MOST_TURNS
    if (patient && !this.#spent) return command
    if (!patient) impatient.push(index)
    const left = this.#timeLeft(row, command.timeout)
    const timeout = patient ? left : left < 0 ? PATIENCE_MS : Math.min(left, PATIENCE_MS)
    return { ...command, timeout, deadline: command.deadline && command.deadline - (command.timeout - left) }
  }

  async #queueFor(index: number, started: number): Promise<void> {
    const { session, queues, onQueued, resume } = this.#waiting
    const [step, row] = [this.#steps[index] as Step, this.#rows[index] as string]
    const { table, key, timeout } = step.plan
    this.#spent ??= new Map()
    const before = this.#spent.get(row) ?? 0
    const timeLeft = () => {
      this.#spent?.set(row, before + performance.now() - started)
      return this.#timeLeft(row, timeout)
    }
    await session.restart()
    onQueued(step)
    const placed = await session.wait(queues.waitFor(row, timeLeft()))
    onQueued(undefined)
    const expired = timeLeft() === 0
    if (placed) {
      this.#places.add(row)
      this.#turns++
    } else if (expired) throw new BatchFailure(lockTimeout(table, key, timeout), index)
    await resume()
  }

  #giveBack(flowed: boolean): void {
    for (const row of this.#places) this.#waiting.queues.giveBack(row, flowed)
    this.#places.clear()
  }
}
