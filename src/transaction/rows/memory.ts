import { hasLooseKey, type Table } from '../../catalog/model.ts'
import { identityOf, isCanonical, type RowKey } from './key.ts'
import { type Row, RowState } from './row.ts'

/** The rows that one transaction has met, each once, whichever key named it. */
export class Memory {
  size = 0
  /** How often a row has been locked or written. */
  locksTaken = 0
  /** Rows that the commit will check or raise, and that have not been locked for it yet. */
  readonly toLock = new Set<RowState>()
  /** Rows that the commit will check, and for which no check has been queued yet. */
  readonly toCheck = new Set<RowState>()
  readonly #tables = new Map<Table, Map<string, RowState>>()
  #aliases: Map<string, RowState> | undefined

  get tables(): Iterable<Table> {
    return this.#tables.keys()
  }

  of(table: Table): RowState[] {
    return [...(this.#tables.get(table)?.values() ?? [])]
  }

  peek(row: Row): RowState | undefined {
    return this.#tables.get(row.table)?.get(row.identity)
  }

  /** `asked` is the key by which a statement found the row, if it went by one. */
  meet(row: Row, asked?: RowKey): RowState {
    const { table } = row
    let state = this.peek(row)
    if (!state) {
      const rows = this.#tables.get(table) ?? new Map<string, RowState>()
      // One key of the table's own is one row, although somebody has given it another spelling.
      state = asked?.columns === table.key && hasLooseKey(table) ? this.named(table, asked) : undefined
      if (state) {
        rows.delete(identityOf(state.key.cells))
        state.key = row.key
      } else this.size++
      state ??= new RowState(row)
      this.#tables.set(table, rows.set(row.identity, state))
    }
    row.state = state
    row.writesBefore = state.writes.length
    return state
  }

  /** Notes that a statement took a row lock, and found this version under it. */
  noteLock(state: RowState, version: string | undefined): void {
    this.locksTaken++
    if (!state.heldAt) {
      state.heldAt = []
      state.verified = state.seen === undefined || state.seen === version
      if (state.expected === version) state.expected = undefined
    }
    if (version !== undefined && state.heldAt.at(-1) !== version) state.heldAt.push(version)
  }

  /** Notes which row a key led to, to tell a row that vanished or gave way to another from one that never was. */
  alias(key: RowKey, state: RowState): void {
    if (key.columns === state.table.key && !hasLooseKey(state.table)) return
    this.#aliases ??= new Map()
    this.#aliases.set(aliasOf(key), state)
  }

  /** The row that this key named when it was last used. */
  named(table: Table, key: RowKey): RowState | undefined {
    const own = key.columns === table.key ? this.#tables.get(table)?.get(identityOf(key.cells)) : undefined
    return own ?? this.#aliases?.get(aliasOf(key))
  }

  /** The remembered rows that a statement may meet. If `exact`, it is bound to meet those that still exist. */
  candidates(table: Table, key: RowKey | undefined): { rows: RowState[]; exact: boolean } {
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
