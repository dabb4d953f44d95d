import { type Column, type Table, versionColumn } from '../../catalog/model.ts'
import { type Cell, decode } from '../../catalog/values.ts'
import type { Cells } from '../../database/sql/spec.ts'
import { NONE } from '../../locking/manager.ts'
import { identityOf, type RowKey } from './key.ts'

/** A row as one statement returned it. */
export class Row {
  readonly table: Table
  readonly columns: Column[]
  /** The version, then `columns`, then the cells of the parent that it was loaded for. */
  readonly cells: Cells
  /** The level held when it was returned. */
  level = NONE
  state: RowState | undefined
  /** How often the transaction had written it by then. */
  writesBefore = 0
  /** Relations that were loaded with it, by the selection that asked for each. */
  related: Map<object, unknown> | undefined
  /** The columns that a later statement has computed for it. */
  later: Row | undefined

  constructor(table: Table, columns: Column[], cells: Cells) {
    this.table = table
    this.columns = columns
    this.cells = cells
  }

  get version(): string {
    return this.cells[0] ?? ''
  }

  get key(): RowKey {
    return { columns: this.table.key, cells: this.cells.slice(1, this.table.key.length + 1) }
  }

  get identity(): string {
    return this.table.key.length === 1 ? String(this.cells[1]) : identityOf(this.key.cells)
  }

  get parentIdentity(): string {
    return identityOf(this.cells.slice(this.columns.length + 1))
  }

  /** Undefined if the column was not loaded. */
  cell(column: Column): Cell | undefined {
    const index = this.columns.indexOf(column)
    return index < 0 ? undefined : this.cells[index + 1]
  }

  /** The value of a computed column, as clients see it. Undefined if it was not computed. */
  computed(id: string): unknown {
    const index = this.columns.findIndex((column) => column.id === id)
    const column = this.columns[index]
    return column ? decode(column, this.cells[index + 1] ?? null) : this.later?.computed(id)
  }

  /** Whether the transaction has left these columns as they are here. */
  isCurrent(columns: Column[]): boolean {
    const { table, state, writesBefore, version } = this
    if (!state) return true
    const { final, writes, heldAt, rekeyedAfter } = state
    if (writesBefore <= rekeyedAfter) return false
    if (final) return columns.every((column) => this.cell(column) === final.cell(column))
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

  /** The version to show once it is out of date. It is the row's own, unless that would pass for the current one. */
  get outdatedVersion(): string {
    const { version, state, writesBefore } = this
    return state && (version === state.latest || writesBefore <= state.rekeyedAfter)
      ? `${version}.old`
      : version
  }
}

/** What a transaction remembers of one row. It keeps none of the row's data between requests. */
export class RowState {
  readonly table: Table
  key: RowKey
  /** The version first seen. Undefined until the row has been looked up. */
  seen: string | undefined
  /** A client's `expectVersion` that no row lock has made safe yet. */
  expected: string | undefined
  /** The version that this transaction's own writes have left. */
  latest: string | undefined
  /** The columns that each of those writes was to change. */
  readonly writes: Column[][] = []
  /** How many of those writes there had been when one gave the row another key, under which it lives on. */
  rekeyedAfter = -1
  /** The row as the end of the request found it, if it was raised or read again then. */
  final: Row | undefined
  /** The versions that statements found as they locked it. Undefined until it has a row lock. */
  heldAt: string[] | undefined
  /** It has had a row lock ever since the version first seen, so nobody else can have changed it. */
  verified = false
  level = NONE
  readLevel = NONE
  writeLevel = NONE
  /** The highest level that a user's manager has been asked for. */
  acquired = NONE
  /** What the commit has to do about its version. */
  needsCheck = false
  needsRaise = false

  constructor(row: Row) {
    this.table = row.table
    this.key = row.key
  }

  get written(): boolean {
    return this.writes.length > 0
  }

  /** The versions that the row must still be shown to have, each with the key. */
  unproven(includeSeen: boolean): Cells[] {
    const seen = includeSeen && !this.verified ? this.seen : undefined
    return [this.expected, seen].flatMap((version) => (version === undefined ? [] : [this.at(version)]))
  }

  /** The row as a statement takes it. */
  at(version: string | null): Cells {
    return [version, ...this.key.cells]
  }
}
