import type { Column, Table } from '../../catalog/model.ts'
import { controlStatement, finalReadStatement } from '../plan/commit.ts'
import type { Statement } from '../plan/steps.ts'
import { type RowKey, withKey } from '../rows/key.ts'
import type { Memory } from '../rows/memory.ts'
import type { Row, RowState } from '../rows/row.ts'
import type { Job } from '../send/job.ts'

/**
 * A version that is handed out must belong to the values beside it, or a save from those values would erase a
 * newer write. A row can change after its statement has returned it: by a trigger, by the raise of its version,
 * or by a later write. All the writes of one transaction leave the same `xmin`, so that alone would not show it.
 */

interface Showing {
  columns: Column[]
  jobs: Job[]
  rows: Row[]
}

interface Owner {
  memory: Memory
  fetchPlan: { timeout: number }
  add(statement: Statement): unknown
}

/** The rows whose versions one request of a transaction hands out. */
export class Shown {
  readonly #owner: Owner
  readonly #tables = new Map<Table, Showing>()
  /** Rows that earlier replies showed with the `xmin` that the transaction's next write would give them again. */
  #exposed: Set<RowState> | undefined
  #finals: RowState[] = []
  #inSubtransaction = false
  /** Whether rows may have changed without the transaction's knowing: in this request, and in any. */
  #inDoubt = false
  #hadSideEffects = false

  constructor(owner: Owner) {
    this.#owner = owner
  }

  /** Notes that rows will be shown with their version and these columns. The jobs need not be answered yet. */
  add(table: Table, columns: Column[], jobs: Job[], rows: Row[]): void {
    const showing = this.#tables.get(table) ?? { columns: [], jobs: [], rows: [] }
    this.#tables.set(table, showing)
    for (const column of columns) if (!showing.columns.includes(column)) showing.columns.push(column)
    for (const job of jobs) showing.jobs.push(job)
    for (const row of rows) showing.rows.push(row)
  }

  get tables(): Table[] {
    return [...this.#tables.keys()]
  }

  get hadSideEffects(): boolean {
    return this.#hadSideEffects
  }

  /** What a statement has to return that gives rows as the request leaves them. */
  columnsOf(table: Table): Column[] {
    return withKey(table, this.#tables.get(table)?.columns ?? [])
  }

  /** Call it before a statement whose triggers, rules or cascades may write any row. */
  beforeSideEffects(): void {
    this.#inDoubt = this.#hadSideEffects = true
    this.#renewXmin()
  }

  beforeChange(table: Table, key: RowKey | undefined): void {
    const exposed = this.#exposed
    if (exposed && this.#owner.memory.candidates(table, key).rows.some((row) => exposed.has(row)))
      this.#renewXmin()
  }

  /** A write to a partitioned table reports the transaction's id as `xmin`, which is wrong in a subtransaction. */
  beforeWrite(table: Table): void {
    this.#inDoubt ||= this.#inSubtransaction && table.partitioned && table.version.withXmin
  }

  /** A subtransaction has an id of its own, so what it writes no longer has the `xmin` that was shown. */
  #renewXmin(): void {
    const [first] = this.#exposed ?? []
    if (!first) return
    this.#owner.add(controlStatement('savepoint', first.table, this.#owner.fetchPlan.timeout))
    this.#exposed = undefined
    this.#inSubtransaction = true
  }

  /** Queues reads of the rows shown, if they may have changed. With `runDeferred`, deferred triggers run first. */
  queueFinalReads(runDeferred: boolean): void {
    const owner = this.#owner
    const { timeout } = owner.fetchPlan
    if (
      runDeferred &&
      this.#hadSideEffects &&
      (this.#tables.size > 0 || this.#exposed || this.#inSubtransaction)
    ) {
      const [anyTable] = [...this.#tables.keys(), ...owner.memory.tables]
      this.beforeSideEffects()
      if (anyTable) owner.add(controlStatement('runDeferred', anyTable, timeout))
    }
    if (!this.#inDoubt) return
    for (const [table, { jobs, rows }] of this.#tables) {
      const statements = new Set(jobs.map((job) => job.statement))
      const known = () => [...rows, ...jobs.flatMap((job) => job.rows)].map((row) => [null, ...row.key.cells])
      owner.add(
        finalReadStatement(table, this.columnsOf(table), timeout, {
          rows: known,
          earlier: (each) => statements.has(each),
        }),
      )
    }
  }

  noteFinal(rows: Row[]): void {
    for (const row of rows) {
      const state = this.#owner.memory.meet(row)
      state.final = row
      state.latest = row.version
      this.#finals.push(state)
    }
  }

  /** Call it once a reply that leaves the transaction open is complete, with the rows whose versions it shows. */
  endRequest(shown: Iterable<RowState>): void {
    for (const row of shown) {
      if (row.table.version.withXmin && (row.written || this.#hadSideEffects))
        this.#exposed = (this.#exposed ?? new Set()).add(row)
    }
    for (const row of this.#finals) row.final = undefined
    this.#finals = []
    this.#tables.clear()
    this.#inDoubt = false
  }
}
