import { BatchFailure } from '../database/batch-failure.ts'
import type { Database } from '../database/database.ts'
import type { Needs } from '../database/local-settings.ts'
import type { Answer, Command } from '../database/session.ts'
import { buildSql } from '../database/sql/build.ts'
import type { Cells, Spec } from '../database/sql/spec.ts'
import { Bound } from '../database/sql/statement.ts'
import { FirstBatch, type Waiting } from './first-batch.ts'
import { SendApart, withJointLock } from './joint-lock.ts'
import { Row } from './row.ts'
import { Batch, Step, type StepPlan } from './step.ts'

export interface QueueOptions extends Waiting {
  database: Database
  role: string | undefined
  /** Sends one statement a round trip. It changes no result, and exists so that a test can show that. */
  unbatched: boolean
  /** Turns a failure into the error to throw. */
  blame(cause: unknown, step: Step | undefined): Promise<unknown>
  /** Called as a batch is sent. What it returns is called once the batch has been answered or has failed. */
  onSend(steps: Step[], commands: Command[]): () => void
}

/** Statements wait here, and go to PostgreSQL as one batch when somebody needs a result. */
export class Queue {
  /** Set to keep the first batch from being undone and sent again. */
  standsFirm = false
  readonly #options: QueueOptions
  #waiting: Step[] = []
  #sending: Promise<void> | undefined

  constructor(options: QueueOptions) {
    this.#options = options
  }

  get #givesWay(): boolean {
    return !this.standsFirm && this.#options.session.canRestart
  }

  get waiting(): readonly Step[] {
    return this.#waiting
  }

  get busy(): boolean {
    return this.#sending !== undefined
  }

  async idle(): Promise<void> {
    await this.#sending?.catch(() => {})
  }

  add(plan: StepPlan): Step {
    const step = new Step(plan)
    this.#waiting.push(step)
    return step
  }

  /** Resolves once every step added so far has its answer. With `commit`, the commit travels with them. */
  async send(commit?: Needs): Promise<void> {
    while (this.#sending) await this.#sending
    const steps = this.#waiting
    this.#waiting = []
    this.#sending = this.#options.unbatched ? this.#sendEach(steps, commit) : this.#sendJointly(steps, commit)
    try {
      await this.#sending
    } finally {
      this.#sending = undefined
    }
  }

  async #sendEach(steps: Step[], commit: Needs | undefined): Promise<void> {
    for (const step of steps) await this.#sendBatch([step], undefined)
    if (commit) await this.#sendBatch([], commit)
  }

  #sendJointly(steps: Step[], commit: Needs | undefined): Promise<void> {
    const joined = this.#givesWay && withJointLock(steps)
    if (!joined) return this.#sendBatch(steps, commit)
    return this.#sendBatch(joined, commit).catch((error: unknown) => {
      if (error instanceof SendApart) return this.#sendBatch(steps, commit, error.spent)
      throw error
    })
  }

  async #sendBatch(steps: Step[], commit: Needs | undefined, spent?: Map<string, number>): Promise<void> {
    const { session, blame, onSend } = this.#options
    const sent: Step[] = []
    let onAnswer: (() => void) | undefined
    try {
      // All are rendered before any is compiled, because a step learns from later ones that it must carry.
      const commands = render(steps, sent).map((spec, index) =>
        this.#compile(spec, sent[index] as Step, sent[index + 1]),
      )
      if (commands.length === 0 && !commit) return
      onAnswer = onSend(sent, commands)
      const mayQueue = (spent || this.#givesWay) && sent.some(({ plan }) => plan.locks && plan.claims)
      const answers = await (mayQueue
        ? new FirstBatch(this.#options, sent, commands, spent).send(commit)
        : session.run(commands, commit))
      for (const [index, step] of sent.entries()) answer(step, answers[index] as Answer)
    } catch (error) {
      if (error instanceof SendApart) throw error
      if (!(error instanceof BatchFailure)) throw await blame(error, undefined)
      throw await blame(error.cause, error.index === undefined ? undefined : sent[error.index])
    } finally {
      onAnswer?.()
    }
  }

  #compile(spec: Spec, { plan, carry }: Step, next: Step | undefined): Command {
    const { database, role } = this.#options
    const { table, timeout, deadline, locks, writes } = plan
    const endsDeadline = deadline !== undefined && next?.plan.deadline === undefined
    if (carry) spec.carry = new Bound(carry)
    if (endsDeadline) spec.thenDeadline = new Bound(null)
    const statement = database.statements.compile(spec, buildSql, role)
    const inBlock = spec.kind === 'runDeferred'
    return { statement, table, inBlock, holds: Boolean(locks || writes), timeout, deadline, endsDeadline }
  }
}

function render(steps: Step[], sent: Step[]): Spec[] {
  const batch = new Batch()
  const rendered = []
  for (const step of steps) {
    step.carry = undefined
    const spec = step.plan.render(batch)
    step.skipped = !spec
    step.spec = spec
    if (!spec) continue
    batch.add(step)
    sent.push(step)
    rendered.push(spec)
  }
  return rendered
}

function answer(step: Step, result: Answer): void {
  const { table, columns, answered } = step.plan
  for (const json of result) {
    for (const cells of JSON.parse(json[0]) as Cells[]) step.rows.push(new Row(table, columns, cells))
  }
  step.done = true
  step.spec = undefined
  answered?.(step.rows)
}
