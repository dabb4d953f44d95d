import { type Column, hasLooseKey, type Table } from '../catalog/model.ts'
import type { Cells } from '../database/sql/spec.ts'
import { NONE } from '../locking/manager.ts'
import { identityOf, isCanonical, type Row, type RowKey } from './row.ts'

/** What a transaction remembers of one row. It keeps none of the row's data between requests. */
export class Remembered {
  readonly table: Table
  key: Cells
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
  owesCheck = false
  owesRaise = false
  readonly #locks: Memory['locks']

  constructor(table: Table, key: Cells, locks: Memory['locks']) {
    this.#locks = locks
    this.table = table
    this.key = key
  }

  get written(): boolean {
    return this.writes.length > 0
  }

  /** Notes that a statement took a row lock, and found this version under it. */
  lockedAt(version: string | undefined): void {
    this.#locks.taken++
    if (!this.heldAt) {
      this.heldAt = []
      this.verified = this.seen === undefined || this.seen === version
      if (this.expected === version) this.expected = undefined
    }
    if (version !== undefined && this.heldAt.at(-1) !== version) this.heldAt.push(version)
  }

  /** The versions that the row must still be shown to have, each with the key. */
  unproven(includeSeen: boolean): Cells[] {
    const seen = includeSeen && !this.verified ? this.seen : undefined
    return [this.expected, seen].flatMap((version) => (version === undefined ? [] : [[version, ...this.key]]))
  }
}

/** The rows that one transaction has met, each once, whichever key named it. */
export class Memory {
  size = 0
  /** How often a row has been locked or written. */
  readonly locks = { taken: 0 }
  /** Rows that came to owe a check or a raise, and have not been locked for it yet. */
  readonly unclaimed = new Set<Remembered>()
  /** Rows that came to owe a check, and for which none has been queued yet. */
  readonly unchecked = new Set<Remembered>()
  readonly #tables = new Map<Table, Map<string, Remembered>>()
  #aliases: Map<string, Remembered> | undefined

  get tables(): Iterable<Table> {
    return this.#tables.keys()
  }

  of(table: Table): Remembered[] {
    return [...(this.#tables.get(table)?.values() ?? [])]
  }

  peek(row: Row): Remembered | undefined {
    return this.#tables.get(row.table)?.get(row.identity)
  }

  /** `asked` is the key by which a statement found the row, if it went by one. */
  meet(row: Row, asked?: RowKey): Remembered {
    const { table } = row
    let remembered = this.peek(row)
    if (!remembered) {
      const rows = this.#tables.get(table) ?? new Map<string, Remembered>()
      // One key of the table's own is one row, although somebody has given it another spelling.
      remembered = asked?.columns === table.key && hasLooseKey(table) ? this.named(table, asked) : undefined
      if (remembered) rows.delete(identityOf(remembered.key))
      else this.size++
      remembered ??= new Remembered(table, row.keyCells, this.locks)
      remembered.key = row.keyCells
      this.#tables.set(table, rows.set(row.identity, remembered))
    }
    row.remembered = remembered
    row.writesBefore = remembered.writes.length
    return remembered
  }

  /** Notes which row a key led to, to tell a row that vanished or gave way to another from one that never was. */
  alias(key: RowKey, remembered: Remembered): void {
    if (key.columns === remembered.table.key && !hasLooseKey(remembered.table)) return
    this.#aliases ??= new Map()
    this.#aliases.set(aliasOf(key), remembered)
  }

  /** The row that this key named when it was last used. */
  named(table: Table, key: RowKey): Remembered | undefined {
    const own = key.columns === table.key ? this.#tables.get(table)?.get(identityOf(key.cells)) : undefined
    return own ?? this.#aliases?.get(aliasOf(key))
  }

  /** The remembered rows that a statement may meet. If `exact`, it is bound to meet those that still exist. */
  candidates(table: Table, key: RowKey | undefined): { rows: Remembered[]; exact: boolean } {
    if (key?.columns === table.key) {
      const known = this.#tables.get(table)?.get(identityOf(key.cells))
      if ((known && !hasLooseKey(table)) || isCanonical(table, key))
        return { rows: known ? [known] : [], exact: true }
    }
    return { rows: this.of(table), exact: false }
  }
}

function aliasOf({ columns, cells }: RowKey): string {
  return identityOf([...columns.map((column) => column.id), ...cells])
}
