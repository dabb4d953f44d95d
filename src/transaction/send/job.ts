import type { Table } from '../../catalog/model.ts'
import type { Cells } from '../../database/sql/spec.ts'
import type { Exports } from '../../database/sql/statement.ts'
import type { Body, Loop, Origin, Statement, Values, Variant } from '../plan/steps.ts'
import type { SentSet, Use } from '../plan/variants.ts'
import { identityOf, type RowKey, withExports } from '../rows/key.ts'
import type { Row } from '../rows/row.ts'

/** One run of a plan: its values, and what has become of its statements. */
export class Frame {
  readonly values: unknown[] = []
  readonly jobs = new Map<Statement, Job>()
  /** Whose part of the plan is being worked on, in case that fails. */
  origin: Origin | undefined
  /** The runs for the items of each of its loops. */
  loops: Map<Loop, Iteration[]> | undefined
  /** If it is such a run, the item's place in the list. */
  readonly index: number | undefined

  constructor(index?: number) {
    this.index = index
  }

  /** A field of its plan, with the path that it has in this run. */
  place<Field extends Origin | undefined>(origin: Field): Field {
    if (!origin || this.index === undefined) return origin
    const [loop = '', ...below] = origin.path
    return { ...origin, path: [loop, this.index, ...below] }
  }

  jobOf(statement: Statement): Job {
    return this.jobs.get(statement) as Job
  }

  rowsOf(statements: Statement[]): Row[] {
    const [only] = statements
    return only && statements.length === 1
      ? this.jobOf(only).rows
      : statements.flatMap((each) => this.jobOf(each).rows)
  }

  /** For each key, the row that one of the statements read by it. */
  rowsByKey(statements: Statement[], keys: RowKey[]): (Row | undefined)[] {
    const indexed = (job: Job) => new Map(job.rows.map((row) => [row.parentIdentity, row]))
    const found = new Map(
      statements.map((each) => this.jobOf(each)).map((job) => [job.key?.columns, indexed(job)]),
    )
    return keys.map(({ columns, cells }) => found.get(columns)?.get(identityOf(cells)))
  }
}

export interface Iteration {
  body: Body
  frame: Frame
}

const NO_EXPORTS: Exports = new Map()
const GRACE_MS = 150
const ROWS_PER_MS = 10

/**
 * The time for the whole of a statement that only locks rows by key, which is all waiting but for a small
 * grace. A statement that searches gets none: a slow search must not pass for a lock timeout.
 */
export function deadlineFor(timeout: number, rows: number): number | undefined {
  return timeout > 0 ? Math.min(timeout + GRACE_MS + Math.floor(rows / ROWS_PER_MS), 2 ** 31 - 1) : undefined
}

/** A statement with its values, on its way to PostgreSQL and back. */
export class Job implements Use {
  readonly statement: Statement
  readonly frame: Frame
  readonly values: Values
  /** The one row that it names, for an error. */
  key: RowKey | undefined
  /** The rows that it is known to go to, before it has answered. */
  keys: RowKey[]
  /** It locks, in one statement, the rows of several jobs. */
  readonly merged: boolean
  state: 'queued' | 'skipped' | 'answered' = 'queued'
  rows: Row[] = []
  sets: Use['sets']
  rowsLeft: number | undefined
  carry: string | undefined
  /** What it was last sent as. */
  variant: Variant | undefined
  exports = NO_EXPORTS
  /** If it has exports, its rows as soon as they have come. They are kept even if its batch fails. */
  early: Cells[] | undefined

  constructor(statement: Statement, frame: Frame, keys?: RowKey[], merged = false) {
    this.statement = statement
    this.frame = frame
    this.values = frame.values
    this.key = keys?.length === 1 ? keys[0] : statement.key?.(frame.values)
    this.keys = keys ?? (this.key?.cells.length ? [this.key] : [])
    this.merged = merged
  }

  get origin(): Origin | undefined {
    return this.merged ? undefined : this.frame.place(this.statement.origin)
  }

  /** Completes its keys, once the exports in them are known. */
  learn(exports: Exports): void {
    this.exports = exports
    if (!this.keys.some((key) => key.exported)) return
    this.keys = this.keys.map((key) => withExports(key, exports))
    this.key &&= withExports(this.key, exports)
  }

  get deadline(): number | undefined {
    return this.statement.onlyWaits ? deadlineFor(this.statement.timeout, this.keys.length) : undefined
  }
}

/** The jobs that go to PostgreSQL together, as far as they have been gathered. */
export class Batch {
  readonly jobs: Job[] = []
  #carried = 0

  /** The jobs on a table that will have run, but whose answers the transaction has not seen. */
  earlier(table: Table, wanted: (statement: Statement) => unknown): Job[] {
    return this.jobs.filter(({ statement }) => statement.table === table && wanted(statement))
  }

  /** The rows given and those of the jobs, answered or not. Undefined if there can be none. */
  rowSet(known: Cells[], jobs: Job[]): SentSet | undefined {
    const carried: string[] = []
    let rows = known
    for (const job of jobs) {
      // Names start again with each batch, because a session never forgets the name of a setting.
      if (job.state === 'queued') job.carry ??= `lockgate.rows_${this.#carried++}`
      if (job.state === 'queued' && job.carry) carried.push(job.carry)
      else if (job.rows.length > 0) rows = rows.concat(job.rows.map((row) => row.cells))
    }
    if (rows.length === 0 && carried.length === 0) return undefined
    return { inline: rows.length > 0 ? JSON.stringify(rows) : undefined, carried }
  }
}
