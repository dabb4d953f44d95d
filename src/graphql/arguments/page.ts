import { hasKey, type Table } from '../../catalog/model.ts'
import type { Condition } from '../../database/sql/spec.ts'
import { badInput, limitExceeded } from '../../support/errors.ts'
import type { Row } from '../../transaction/row.ts'
import { both, type Selection, withTieBreak } from '../../transaction/selection.ts'
import { after, decodeCursor, encodeCursor, reversed, signatureOf } from './cursor.ts'
import { type Input, parseFilter } from './filter.ts'
import { parseCount, parseOrder } from './values.ts'

const DEFAULT_SIZE = 100

/** Whether there are more than `beyond` rows that match. A boolean if that is known without asking. */
export type Probe = boolean | { where: Condition | undefined; beyond: number }

export interface PageRequest {
  filter: Condition | undefined
  selection: Selection & { limit: number }
  /** The selection runs from the end, so its rows have to be turned round. */
  backward: boolean
  next: Probe
  previous: Probe
  cursorOf(row: Row, index: number): string
}

export function pageSize(args: Input, largest: number): number {
  const [first, last] = [parseCount(args.first, 'first'), parseCount(args.last, 'last')]
  if (first !== undefined && last !== undefined)
    throw badInput('first and last cannot be used together. Leave one out.')
  const size = first ?? last ?? Math.min(DEFAULT_SIZE, largest)
  if (size > largest)
    throw limitExceeded(
      'pageSize',
      `A page holds ${largest} rows at most. Ask for fewer, and page with after.`,
    )
  return size
}

export function parsePage(table: Table, args: Input, largest: number): PageRequest {
  const limit = pageSize(args, largest)
  const filter = parseFilter(table, args.where, 'where', false)
  const order = withTieBreak(table, parseOrder(table, args.orderBy))
  const signature = signatureOf(table, order)
  const cursor = (name: string) => {
    const text = args[name]
    return typeof text === 'string'
      ? decodeCursor(
          text,
          signature,
          hasKey(table) ? order.length : 1,
          name,
          Number(table.inherited && hasKey(table)),
        )
      : undefined
  }
  const [start, end] = [cursor('after'), cursor('before')]
  const backward =
    typeof args.last === 'number' || (end !== undefined && !start && typeof args.first !== 'number')
  if (!hasKey(table))
    return byPosition({ filter, selection: { where: filter, order, limit }, backward }, signature, start, end)

  const where = both(filter, both(start && after(order, start), end && after(reversed(order), end)))
  const more: Probe = { where, beyond: limit }
  const outside = (side: Condition | undefined): Probe =>
    side ? { where: both(filter, side), beyond: 0 } : false
  return {
    filter,
    selection: { where, order: backward ? reversed(order) : order, limit },
    backward,
    next: backward ? outside(end && after(order, end, true)) : more,
    previous: backward ? more : outside(start && after(reversed(order), start, true)),
    cursorOf: (row) =>
      encodeCursor(
        signature,
        order.map(({ column }) => row.cell(column) ?? null),
      ),
  }
}

/** Rows without a key can tie in every column, so their cursors count positions: from the end, with `last`. */
function byPosition(
  page: Pick<PageRequest, 'filter' | 'selection' | 'backward'>,
  signature: string,
  ...cursors: ((string | null)[] | undefined)[]
): PageRequest {
  const { filter, selection, backward } = page
  const [start, end] = cursors.map((cells) => (cells ? Number(cells[0]) : undefined))
  const position = backward ? end : start
  const isValid =
    position === undefined || (Number.isSafeInteger(position) && position !== 0 && position < 0 === backward)
  if (!isValid || (backward ? start : end) !== undefined) {
    throw badInput(
      'A list without a key pages one way at a time: with first and after, or with last and before.',
    )
  }
  const offset = Math.abs(position ?? 0)
  const more: Probe = { where: filter, beyond: offset + selection.limit }
  return {
    filter,
    selection: { ...selection, order: backward ? reversed(selection.order ?? []) : selection.order, offset },
    backward,
    next: backward ? offset > 0 : more,
    previous: backward ? more : offset > 0,
    cursorOf: (_, index) => encodeCursor(signature, [String((offset + index + 1) * (backward ? -1 : 1))]),
  }
}
