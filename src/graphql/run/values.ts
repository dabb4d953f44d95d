import { groupBy } from '../../support/group-by.ts'
import type { Statement } from '../../transaction/plan/steps.ts'
import { identityOf } from '../../transaction/rows/key.ts'
import type { Row } from '../../transaction/rows/row.ts'
import type { Frame } from '../../transaction/send/job.ts'
import type { Paged, Related, Rows } from '../plan/outputs.ts'

/** Puts the rows that statements have returned together, as the values of fields. */

/** A connection's value. Cursors are made only if they are asked for. */
export class Page {
  readonly nodes: Row[]
  totalCount = 0
  hasNextPage = false
  hasPreviousPage = false
  readonly #paged: Paged

  constructor(paged: Paged, rows: Row[]) {
    this.#paged = paged
    this.nodes = paged.backward ? rows.toReversed() : rows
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
export function rowsOf(frame: Frame, { statements, relations }: Rows): Row[] {
  const rows = frame.rowsOf(statements)
  for (const relation of relations) attach(frame, relation, rows)
  return rows
}

/** Gives each parent its related rows. */
export function attach(frame: Frame, { field, from, target }: Related, parents: Row[]): void {
  const valueFor = target.kind === 'page' ? pagesOf(frame, target) : referencesOf(frame, target)
  for (const row of parents) {
    row.related ??= new Map()
    row.related.set(field, valueFor(identityOf(from.map((column) => row.cell(column)))))
  }
}

function referencesOf(frame: Frame, target: Rows): (parent: string) => Row | null {
  const rows = new Map(rowsOf(frame, target).map((row) => [row.parentIdentity, row]))
  return (parent) => rows.get(parent) ?? null
}

/** The page of a root field has the parent ''. */
export function pagesOf(frame: Frame, paged: Paged): (parent: string) => Page {
  const rows = groupBy(rowsOf(frame, paged.rows), (row) => row.parentIdentity)
  const [total, next, previous] = [paged.totalCount, paged.hasNextPage, paged.hasPreviousPage].map((count) =>
    countsOf(frame, count),
  )
  return (parent) => {
    const page = new Page(paged, rows.get(parent) ?? [])
    page.totalCount = total?.(parent) ?? 0
    page.hasNextPage = Boolean(next?.(parent))
    page.hasPreviousPage = Boolean(previous?.(parent))
    return page
  }
}

function countsOf(frame: Frame, count: Statement | boolean): (parent: string) => number {
  if (typeof count === 'boolean') return () => Number(count)
  const counts = new Map(frame.rowsOf([count]).map((row) => [row.parentIdentity, Number(row.cells[0])]))
  return (parent) => counts.get(parent) ?? 0
}
