import { type Column, type Table, versionColumn } from '../catalog/model.ts'
import type { ControlSpec } from '../database/sql/spec.ts'
import type { Remembered } from './memory.ts'
import { type Row, type RowKey, withKey } from './row.ts'
import { among } from './selection.ts'
import type { Step, StepPlan } from './step.ts'
import type { Transaction } from './transaction.ts'

/**
 * A version that is handed out must belong to the values beside it, or a save from those values would erase a
 * newer write. A row can change after its statement has returned it: by a trigger, by the raise of its version,
 * or by a later write. All the writes of one transaction leave the same `xmin`, so that alone would not show it.
 */

interface Showing {
  columns: Set<Column>
  steps: Step[]
  rows: Row[]
}

/** The rows whose versions one request of a transaction hands out. */
export class Shown {
  readonly #tx: Transaction
  readonly #tables = new Map<Table, Showing>()
  /** Rows that earlier replies showed with the `xmin` that the transaction's next write would give them again. */
  readonly #exposed = new Set<Remembered>()
  #finals: Remembered[] = []
  #inSubtransaction = false
  /** Whether rows may have changed without the transaction's knowing: in this request, and in any. */
  #inDoubt = false
  #hadSideEffects = false

  constructor(tx: Transaction) {
    this.#tx = tx
  }

  has(table: Table): boolean {
    return this.#tables.has(table)
  }

  /** Notes that rows will be shown with their version and these columns. The steps need not be answered yet. */
  add(table: Table, columns: Column[], steps: Step[], rows: Row[] = []): void {
    const showing = this.#tables.get(table) ?? { columns: new Set(), steps: [], rows: [] }
    this.#tables.set(table, showing)
    for (const column of columns) showing.columns.add(column)
    showing.steps.push(...steps)
    showing.rows.push(...rows)
  }

  /** Call it before a statement whose triggers, rules or cascades may write any row. */
  beforeSideEffects(): void {
    this.#inDoubt = this.#hadSideEffects = true
    this.#renewXmin()
  }

  beforeWrite(table: Table, key: RowKey | undefined): void {
    if (
      this.#exposed.size > 0 &&
      this.#tx.memory.candidates(table, key).rows.some((row) => this.#exposed.has(row))
    )
      this.#renewXmin()
    this.beforeInsert(table)
  }

  /** A write to a partitioned table reports the transaction's id as `xmin`, which is wrong in a subtransaction. */
  beforeInsert(table: Table): void {
    this.#inDoubt ||= this.#inSubtransaction && table.partitioned && table.version.withXmin
  }

  /** A subtransaction has an id of its own, so what it writes no longer has the `xmin` that was shown. */
  #renewXmin(): void {
    const [first] = this.#exposed
    if (!first) return
    this.#control(first.table, 'savepoint', 'gives later writes a version that no earlier reply has shown')
    this.#exposed.clear()
    this.#inSubtransaction = true
  }

  #control(table: Table, kind: ControlSpec['kind'], reason: string): void {
    const { queue, plan } = this.#tx
    queue.add({
      table,
      columns: [],
      timeout: plan.timeout,
      reason,
      render: () => ({ kind, table, columns: [] }),
    })
  }

  /** For a statement that returns rows as the request leaves them. */
  finalState(table: Table): Pick<StepPlan, 'columns' | 'answered'> {
    return {
      columns: withKey(table, this.#tables.get(table)?.columns ?? []),
      answered: (rows) => {
        for (const row of rows) {
          const remembered = this.#tx.memory.meet(row)
          remembered.final = row
          remembered.latest = row.version
          this.#finals.push(remembered)
        }
      },
    }
  }

  /** Queues reads of the rows shown, if they may have changed. Before a commit, deferred triggers run first. */
  queueFinalReads(commits: boolean): void {
    const { engine, memory, queue, plan } = this.#tx
    const [anyTable] = [...this.#tables.keys(), ...memory.tables]
    const matters = this.#tables.size > 0 || this.#exposed.size > 0 || this.#inSubtransaction
    if (commits && anyTable && matters && this.#hadSideEffects && engine.catalog.hasDeferredTriggers) {
      this.beforeSideEffects()
      this.#control(anyTable, 'runDeferred', 'runs deferred triggers, which may change the rows shown')
    }
    for (const [table, { steps, rows }] of this.#inDoubt ? this.#tables : []) {
      const { columns, answered } = this.finalState(table)
      queue.add({
        table,
        columns,
        timeout: plan.timeout,
        reason: 'reads the rows shown as triggers have left them',
        render(batch) {
          const known = [...rows, ...steps.flatMap((step) => step.rows)].map((row) => [null, ...row.keyCells])
          const where = among(
            batch,
            table,
            known,
            steps.filter((step) => !step.done),
          )
          return where && { kind: 'select', table, columns, where }
        },
        answered,
      })
    }
  }

  /** Call it once a reply that leaves the transaction open is complete, with the rows whose versions it shows. */
  endRequest(shown: Iterable<Remembered>): void {
    for (const row of shown) {
      if (row.table.version.withXmin && (row.written || this.#hadSideEffects)) this.#exposed.add(row)
    }
    for (const row of this.#finals) row.final = undefined
    this.#finals = []
    this.#tables.clear()
    this.#inDoubt = false
  }
}

const isRekeyed = ({ remembered, writesBefore }: Row) => writesBefore <= (remembered?.rekeyedAfter ?? -1)

/** Whether the transaction left these columns of a row as they were when a statement returned it. */
export function isCurrent(row: Row, columns: Column[]): boolean {
  const { table, remembered, writesBefore, version } = row
  if (!remembered) return true
  const { final, writes, heldAt } = remembered
  if (isRekeyed(row)) return false
  if (final) return columns.every((column) => row.cell(column) === final.cell(column))
  const later = writes.slice(writesBefore)
  if (later.length === 0) return true
  // A rival may have changed a row that was read before it was locked.
  if (table.interceptsUpdates || !(writesBefore > 0 || heldAt?.includes(version))) return false
  const changes = (column: Column) =>
    column === versionColumn(table) ||
    (column.generated && !table.key.includes(column)) ||
    later.some((assigned) => assigned.includes(column))
  return !columns.some(changes)
}

/** The version for a row that is out of date. It is the row's own, unless that would pass for the current one. */
export function outdatedVersion(row: Row): string {
  const { version, remembered } = row
  return version === remembered?.latest || isRekeyed(row) ? `${version}.old` : version
}
