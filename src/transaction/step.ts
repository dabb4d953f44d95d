import type { Column, Table } from '../catalog/model.ts'
import type { Needs } from '../database/local-settings.ts'
import type { Cells, RowSet, Spec, Strength } from '../database/sql/spec.ts'
import { Bound } from '../database/sql/statement.ts'
import type { Plan } from '../locking/plan.ts'
import type { Asked } from './failures.ts'
import { inlined, type Row, type RowKey } from './row.ts'

/** Who asked for a statement, such as a GraphQL field. It gets the blame if the statement fails. */
export interface Origin {
  path: readonly string[]
}

/** One statement of a transaction. */
export interface StepPlan extends Needs {
  table: Table
  columns: Column[]
  origin?: Origin | undefined
  /** Why it runs and why it locks, for a trace. */
  reason?: string | undefined
  /** Called as its batch is sent, so it sees all that the transaction knows by then. Undefined skips it. */
  render(batch: Batch): Spec | undefined
  /** Called with its answer, in order with the other steps. */
  answered?: ((rows: Row[]) => void) | undefined
  /** The row that it names, and what it was asked to check. */
  key?: RowKey | undefined
  asked?: Pick<Asked, 'expectVersion' | 'expectCount' | 'vanished'>

  // What later steps of the same batch need to know of it.
  locks?: Strength | undefined
  /** The rows that it is known to lock, before it has answered. */
  claims?: RowKey[]
  /** For a step that only locks one row: the same step for that row and those that follow it in the order. */
  withRows?: ((keys: RowKey[]) => StepPlan) | undefined
  /** It stands for a step for each of its rows. */
  joint?: boolean
  writes?: boolean
  /** The plan at which it looks rows up. */
  looksUp?: Plan | undefined
  /** Its rows count against the limit, and their number has no bound until it runs. */
  capped?: boolean | undefined
}

export class Step {
  readonly plan: StepPlan
  rows: Row[] = []
  done = false
  skipped = false
  /** What it was sent as, until it has been answered. */
  spec: Spec | undefined
  /** Set if a later step of its batch reads its answer. */
  carry: string | undefined

  constructor(plan: StepPlan) {
    this.plan = plan
  }
}

/** The steps that go to PostgreSQL together, as the one being rendered sees them. */
export class Batch {
  readonly #earlier = new Map<Table, Step[]>()
  readonly capped: Step[] = []
  #carried = 0

  add(step: Step): void {
    const steps = this.#earlier.get(step.plan.table)
    if (steps) steps.push(step)
    else this.#earlier.set(step.plan.table, [step])
    if (step.plan.capped) this.capped.push(step)
  }

  /** The steps on a table that will have run, but whose answers the transaction has not seen. */
  earlier(table: Table, wanted: (plan: StepPlan) => unknown): Step[] {
    return this.#earlier.get(table)?.filter(({ plan }) => wanted(plan)) ?? []
  }

  /** The rows given and those of the steps, answered or not. Undefined if there can be none. */
  rowSet(known: Cells[], steps: Step[] = []): RowSet | undefined {
    const rows = [known, ...steps.map((step) => step.rows.map((row) => row.cells))].flat()
    const names = steps
      .filter((step) => !step.done && !step.skipped)
      // Names start again with each batch, because a session never forgets the name of a setting.
      .map((step) => (step.carry ??= `lockgate.rows_${this.#carried++}`))
    if (rows.length === 0 && names.length === 0) return undefined
    return {
      inline: rows.length > 0 ? inlined(rows) : undefined,
      carried: names.length > 0 ? new Bound(JSON.stringify(names)) : undefined,
    }
  }
}
