import type { Column, Kind, Table } from '../../catalog/model.ts'
import { type Cell, decode, UUID } from '../../catalog/values.ts'
import type { Cells } from '../../database/sql/spec.ts'
import type { Exported, Exports } from '../../database/sql/statement.ts'

/** Names one row, by the columns of any unique key. */
export interface RowKey {
  columns: Column[]
  cells: Cells
  /** Present while some of its cells, which are null meanwhile, are exports that the gateway has not seen. */
  exported?: (Exported | undefined)[] | undefined
}

export function withExports({ columns, cells, exported }: RowKey, exports: Exports): RowKey {
  return { columns, cells: cells.map((cell, index) => exported?.[index]?.valueIn({ exports }) ?? cell) }
}

/** PostgreSQL's text holds no NUL, so this is one string for each list of cells. */
export function identityOf(cells: readonly (Cell | undefined)[]): string {
  return cells.length === 1 ? (cells[0] ?? '\0') : cells.map((cell) => cell ?? '\0').join('\0')
}

/** The columns of a statement, which always start with the key. */
export function withKey(table: Table, columns: Iterable<Column>): Column[] {
  return [...new Set([...table.key, ...columns])]
}

const INTEGER = /^(0|-?[1-9]\d*)$/
const SPELLINGS: Partial<Record<Kind, RegExp>> = { int: INTEGER, bigint: INTEGER, uuid: UUID }

/**
 * True if this is the table's own key, spelled as PostgreSQL would spell it and in a type that the gateway
 * can order. Then the row is known without asking the database.
 */
export function isCanonical(table: Table, { columns, cells }: RowKey): boolean {
  return (
    columns === table.key &&
    columns.every(({ type }, index) => SPELLINGS[type.kind]?.test(cells[index] ?? ''))
  )
}

/** Orders canonical keys as PostgreSQL does. */
export function compareKeys(a: RowKey, b: RowKey): number {
  const index = a.cells.findIndex((cell, at) => cell !== b.cells[at])
  if (index < 0) return 0
  const [left, right, kind] = [a.cells[index] ?? '', b.cells[index] ?? '', a.columns[index]?.type.kind]
  if (kind === 'int') return Number(left) - Number(right)
  return (kind === 'uuid' ? left < right : BigInt(left) < BigInt(right)) ? -1 : 1
}

/** A key as clients write it. Hidden columns are left out. */
export function describeKey({ columns, cells }: RowKey): Record<string, unknown> {
  return Object.fromEntries(
    columns.flatMap((column, index) =>
      column.hidden ? [] : [[column.field, decode(column, cells[index] ?? null)]],
    ),
  )
}
