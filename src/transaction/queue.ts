import { BatchFailure } from '../database/batch-failure.ts'
import type { Needs } from '../database/local-settings.ts'
import type { Command } from '../database/session.ts'
import { buildSql } from '../database/sql/build.ts'
import type { Cells, Spec } from '../database/sql/spec.ts'
import { Bound, type StatementCache } from '../database/sql/statement.ts'
import { FirstBatch, type Waiting } from './first-batch.ts'
import { Row } from './row.ts'
import { Batch, Step, type StepPlan } from './step.ts'

export interface QueueOptions extends Waiting {
  statements: StatementCache
  /** Sends one statement a round trip. It changes no result, and exists so that a test can show that. */
  unbatched: boolean
  /** Turns a failure into the error to throw. */
  blame(cause: unknown, step: Step | undefined): unknown
  /** Called as a batch is sent. What it returns is called once the batch has been answered or has failed. */
  onSend(steps: Step[], commands: Command[]): () => void
}

/** Statements wait here, and go to PostgreSQL as one batch when somebody needs a result. */
export class Queue {
  readonly #options: QueueOptions
  #waiting: Step[] = []
  #sending: Promise<void> | undefined

  constructor(options: QueueOptions) {
    this.#options = options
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
    this.#sending = this.#options.unbatched ? this.#sendEach(steps, commit) : this.#sendBatch(steps, commit)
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

  async #sendBatch(steps: Step[], commit: Needs | undefined): Promise<void> {
    const { session, statements, blame, onSend } = this.#options
    const sent: Step[] = []
    let onAnswer: (() => void) | undefined
    try {
      // All are rendered before any is compiled, because a step learns from later ones that it must carry.
      const commands = render(steps, sent).map(({ step, spec }): Command => {
        const { timeout, deadline, locks, writes } = step.plan
        if (step.carry) spec.carry = new Bound(step.carry)
        return {
          statement: statements.compile(spec, buildSql),
          holds: Boolean(locks || writes),
          timeout,
          deadline,
        }
      })
      if (commands.length === 0 && !commit) return
      onAnswer = onSend(sent, commands)
      const mayQueue = session.canRestart && sent.some(({ plan }) => plan.locks && plan.claims)
      const answers = await (mayQueue
        ? new FirstBatch(this.#options, sent, commands).send(commit)
        : session.run(commands, commit))
      for (const [index, step] of sent.entries()) answer(step, String(answers[index]?.[0]?.[0]))
    } catch (error) {
      if (!(error instanceof BatchFailure)) throw blame(error, undefined)
      throw blame(error.cause, error.index === undefined ? undefined : sent[error.index])
    } finally {
      onAnswer?.()
    }
  }
}

function render(steps: Step[], sent: Step[]): { step: Step; spec: Spec }[] {
  const batch = new Batch()
  const rendered = []
  for (const step of steps) {
    const spec = step.plan.render(batch)
    step.skipped = !spec
    if (!spec) continue
    batch.add(step)
    sent.push(step)
    rendered.push({ step, spec })
  }
  return rendered
}

function answer(step: Step, json: string): void {
  const { table, columns, answered } = step.plan
  step.rows = (JSON.parse(json) as Cells[]).map((cells) => new Row(table, columns, cells))
  step.done = true
  answered?.(step.rows)
}
