import type { Column, Kind, Table } from '../catalog/model.ts'
import { type Cell, decode } from '../catalog/values.ts'
import type { Cells, Condition } from '../database/sql/spec.ts'
import { Bound } from '../database/sql/statement.ts'
import { NONE } from '../locking/manager.ts'
import { groupBy } from '../support/group-by.ts'
import type { Remembered } from './memory.ts'

/** A row as one statement returned it. */
export class Row {
  readonly table: Table
  readonly columns: Column[]
  /** The version, then `columns`, then the cells of the parent that it was loaded for. */
  readonly cells: Cells
  /** The level held when it was returned. */
  level = NONE
  remembered: Remembered | undefined
  /** How often the transaction had written it by then. */
  writesBefore = 0
  /** Relations that were loaded with it, by the selection that asked for each. */
  related: Map<object, unknown> | undefined

  constructor(table: Table, columns: Column[], cells: Cells) {
    this.table = table
    this.columns = columns
    this.cells = cells
  }

  get version(): string {
    return this.cells[0] ?? ''
  }

  get keyCells(): Cells {
    return this.cells.slice(1, this.table.key.length + 1)
  }

  get identity(): string {
    return this.table.key.length === 1 ? String(this.cells[1]) : identityOf(this.keyCells)
  }

  get parentIdentity(): string {
    return identityOf(this.cells.slice(this.columns.length + 1))
  }

  /** Undefined if the column was not loaded. */
  cell(column: Column): Cell | undefined {
    const index = this.columns.indexOf(column)
    return index < 0 ? undefined : this.cells[index + 1]
  }
}

/** PostgreSQL's text holds no NUL, so this is one string for each list of cells. */
export function identityOf(cells: readonly (Cell | undefined)[]): string {
  return cells.length === 1 ? (cells[0] ?? '\0') : cells.map((cell) => cell ?? '\0').join('\0')
}

/** The columns of a statement, which always start with the key. */
export function withKey(table: Table, columns: Iterable<Column>): Column[] {
  return [...new Set([...table.key, ...columns])]
}

/** Names one row, by the columns of any unique key. */
export interface RowKey {
  columns: Column[]
  cells: Cells
}

const INTEGER = /^(0|-?[1-9]\d*)$/
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/
const SPELLINGS: Partial<Record<Kind, RegExp>> = { int: INTEGER, bigint: INTEGER, uuid: UUID }

/**
 * True if this is the table's own key, spelled as PostgreSQL would spell it and in a type that the gateway
 * can order. Then the row is known without asking the database.
 */
export function isCanonical(table: Table, { columns, cells }: RowKey): boolean {
  return (
    columns === table.key &&
    columns.every(({ type }, index) => {
      return SPELLINGS[type.kind]?.test(cells[index] ?? '')
    })
  )
}

/** Orders canonical keys as PostgreSQL does. */
export function compareKeys(a: RowKey, b: RowKey): number {
  for (const [index, { type }] of a.columns.entries()) {
    const [left, right] = [a.cells[index] ?? '', b.cells[index] ?? '']
    if (left === right) continue
    if (type.kind === 'int') return Number(left) - Number(right)
    return (type.kind === 'uuid' ? left < right : BigInt(left) < BigInt(right)) ? -1 : 1
  }
  return 0
}

/** So few values are parameters of their own. More go as one array, or each number of them would be a statement. */
const FEW_KEYS = 4

export function matching(keys: RowKey[]): Condition {
  const [only] = keys
  if (only && keys.length === 1) {
    const terms = only.columns.map((column, index): Condition => {
      return { op: 'eq', column, value: new Bound(only.cells[index] ?? null) }
    })
    return terms.length === 1 && terms[0] ? terms[0] : { op: 'and', of: terms }
  }
  const groups = [...groupBy(keys, (key) => key.columns)].map(([columns, group]): Condition => {
    const [column] = columns
    if (column && columns.length === 1 && group.length <= FEW_KEYS) {
      return { op: 'oneOf', column, values: group.map(({ cells }) => new Bound(cells[0] ?? null)) }
    }
    return { op: 'among', columns, from: 0, rows: { inline: inlined(group.map((key) => key.cells)) } }
  })
  return { op: 'or', of: groups }
}

export function inlined(rows: Cells[]): Bound {
  return new Bound(JSON.stringify(rows))
}

/** A key as clients write it. Hidden columns are left out. */
export function describeKey({ columns, cells }: RowKey): Record<string, unknown> {
  return Object.fromEntries(
    columns.flatMap((column, index) =>
      column.hidden ? [] : [[column.field, decode(column, cells[index] ?? null)]],
    ),
  )
}

export function keyOf(row: Row): RowKey {
  return { columns: row.table.key, cells: row.keyCells }
}
