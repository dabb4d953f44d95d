import { decode } from '../../catalog/values.ts'
import { groupBy } from '../../support/group-by.ts'
import type { Statement } from '../../transaction/plan/steps.ts'
import { identityOf } from '../../transaction/rows/key.ts'
import { Row } from '../../transaction/rows/row.ts'
import type { Frame } from '../../transaction/send/job.ts'
import type { Called, Paged, Related, Rows } from '../plan/outputs.ts'

/** Puts the rows that statements have returned together, as the values of fields. */

/** A connection's value. Cursors are made only if they are asked for. */
export class Page {
  readonly nodes: Row[]
  /** Its first cell is the count, and its columns are the aggregates. */
  totals: Row | undefined
  hasNextPage = false
  hasPreviousPage = false
  readonly #paged: Paged

  constructor(paged: Paged, rows: Row[]) {
    this.#paged = paged
    this.nodes = paged.backward ? rows.toReversed() : rows
  }

  get totalCount(): number {
    return Number(this.totals?.cells[0] ?? 0)
  }

  get pageInfo(): this {
    return this
  }

  get edges(): { node: Row; cursor: string | null }[] {
    return this.nodes.map((node, index) => ({ node, cursor: this.#cursorAt(index) }))
  }

  get startCursor(): string | null {
    return this.#cursorAt(0)
  }

  get endCursor(): string | null {
    return this.#cursorAt(this.nodes.length - 1)
  }

  #cursorAt(index: number): string | null {
    const row = this.nodes[index]
    return row
      ? this.#paged.cursorOf(row, this.#paged.backward ? this.nodes.length - 1 - index : index)
      : null
  }
}

/** The rows, each with its relations. */
export function rowsOf(frame: Frame, { statements, later, relations }: Rows): Row[] {
  const rows = frame.rowsOf(statements)
  if (later) {
    const computed = byParent(frame.rowsOf([later]))
    for (const row of rows) row.later = computed.get(row.identity)
  }
  for (const relation of relations) attach(frame, relation, rows)
  return rows
}

/** Gives each parent its related rows. */
export function attach(frame: Frame, { field, from, target }: Related, parents: Row[]): void {
  const valueFor =
    target.kind === 'rows'
      ? referencesOf(frame, target)
      : target.kind === 'page'
        ? pagesOf(frame, target)
        : resultsOf(frame, target)
  for (const row of parents) {
    row.related ??= new Map()
    row.related.set(field, valueFor(identityOf(from.map((column) => row.cell(column)))))
  }
}

function referencesOf(frame: Frame, target: Rows): (parent: string) => Row | null {
  const rows = byParent(rowsOf(frame, target))
  return (parent) => rows.get(parent) ?? null
}

/** The page of a root field has the parent ''. */
export function pagesOf(frame: Frame, paged: Paged): (parent: string) => Page {
  const rows = groupBy(rowsOf(frame, paged.rows), (row) => row.parentIdentity)
  const [next, previous] = [paged.hasNextPage, paged.hasPreviousPage].map((count) => countsOf(frame, count))
  const totals = paged.totals && byParent(frame.rowsOf([paged.totals]))
  return (parent) => {
    const page = new Page(paged, rows.get(parent) ?? [])
    page.totals = totals?.get(parent)
    page.hasNextPage = Boolean(next?.(parent))
    page.hasPreviousPage = Boolean(previous?.(parent))
    return page
  }
}

function countsOf(frame: Frame, count: Statement | boolean): (parent: string) => number {
  if (typeof count === 'boolean') return () => Number(count)
  const counts = byParent(frame.rowsOf([count]))
  return (parent) => Number(counts.get(parent)?.cells[0] ?? 0)
}

const byParent = (rows: Row[]) => new Map(rows.map((row) => [row.parentIdentity, row]))

/** The version of a row that its table does not have, or not with these values. It conflicts with every other. */
const NO_VERSION = 'none'

/** What a function returned. That of a root field has the parent ''. */
export function resultsOf(frame: Frame, { called, rows, held }: Called): (parent: string) => unknown {
  const { value, returnsSet } = called
  rowsOf(frame, rows)
  const [returned = [], stored = []] = rows.statements.map((each) => frame.jobOf(each).rows)
  const byKey = new Map(stored.map((row) => [row.identity, row]))
  const resultOf = (row: Row) => {
    if (value) return decode(value, row.cell(value) ?? null)
    const own = byKey.get(row.identity)
    if (own && (held || own.cells.every((cell, at) => at === 0 || cell === row.cells[at]))) return own
    return Object.assign(new Row(row.table, row.columns, row.cells.with(0, NO_VERSION)), {
      related: row.related,
    })
  }
  const groups = groupBy(returned, (row) => row.parentIdentity)
  return (parent) => {
    const values = (groups.get(parent) ?? []).map(resultOf)
    return returnsSet ? values : (values[0] ?? null)
  }
}
