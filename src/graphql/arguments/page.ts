import { hasKey, type Table } from '../../catalog/model.ts'
import type { Condition } from '../../database/sql/spec.ts'
import { Exported } from '../../database/sql/statement.ts'
import { badInput, limitExceeded } from '../../support/errors.ts'
import { both, type Selection, withTieBreak } from '../../transaction/plan/selection.ts'
import { fixed, type Input, parameter } from '../../transaction/plan/steps.ts'
import type { Row } from '../../transaction/rows/row.ts'
import type { Arguments } from './binder.ts'
import { after, decodeCursor, encodeCursor, type Position, reversed, signatureOf } from './cursor.ts'
import { bindFilter } from './filter.ts'
import { bindOrder } from './order.ts'
import type { Scope } from './scope.ts'
import { bindOptional, parseCount } from './values.ts'

const DEFAULT_SIZE = 100

/** Whether there are more than `beyond` rows that match. A boolean if that is known without asking. */
export type Probe = boolean | { where: Condition | undefined; beyond: Input<number> }

export interface PageRequest {
  filter: Condition | undefined
  selection: Selection & { limit: number }
  /** The selection runs from the end, so its rows have to be turned round. */
  backward: boolean
  next: Probe
  previous: Probe
  cursorOf(row: Row, index: number): string
}

function pageSize(first: number | undefined, last: number | undefined, largest: number): number {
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

export function bindPage(scope: Scope, table: Table, args: Arguments, largest: number): PageRequest {
  const { binder } = scope
  const [first, last] = ['first', 'last'].map((name) => parseCount(binder.ask(args[name]), name))
  const limit = pageSize(first, last, largest)
  const filter = bindFilter(scope, table, args.where, 'where', scope.isLent)
  const order = withTieBreak(table, bindOrder(scope, table, args.orderBy))
  const signature = signatureOf(table, order)
  const [length, optional] = hasKey(table) ? [order.length, Number(table.inherited)] : [1, 0]
  const cursors = ['after', 'before'].map((name) =>
    bindOptional(scope, args[name], (text) => decodeCursor(String(text), signature, length, name, optional)),
  )
  const backward = last !== undefined || (cursors[1] !== undefined && !cursors[0] && first === undefined)
  const exported = args.offset instanceof Exported ? args.offset : undefined
  const skipped = exported
    ? undefined
    : bindOptional(scope, args.offset, (count) => parseCount(count, 'offset'))
  if ((exported || skipped) && cursors.some(Boolean))
    throw badInput('offset cannot be used together with a cursor. Leave one out.')
  if (!hasKey(table) && !exported) {
    const [start, end] = cursors.map(
      (cells) => cells && Number(binder.decide(cells, ([position]) => position)),
    )
    const offset = (skipped && binder.decide(skipped, Number)) || undefined
    const page = { filter, selection: { where: filter, order, limit }, backward }
    return byPosition(
      page,
      signature,
      backward ? start : (start ?? offset),
      backward ? (end ?? (offset && -offset)) : end,
    )
  }

  const [start, end] = cursors.map((cells): Position | undefined => {
    const nulls = cells && binder.decide(cells, (all) => all.map((cell) => cell === null).join())
    return cells && { cells, nulls: nulls?.split(',').map((each) => each === 'true') ?? [] }
  })
  const where = both(filter, both(start && after(order, start), end && after(reversed(order), end)))
  const more: Probe = { where, beyond: (values) => limit + (skipped?.(values) ?? 0) }
  const skipsSome = skipped !== undefined && binder.decide(skipped, (count) => count > 0)
  const outside = (side: Condition | undefined): Probe =>
    side || skipsSome ? { where: both(filter, side), beyond: fixed(0) } : false
  const offset = exported ?? (skipsSome ? parameter((values) => String(skipped(values))) : undefined)
  return {
    filter,
    selection: { where, order: backward ? reversed(order) : order, limit, offset },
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
  start: number | undefined,
  end: number | undefined,
): PageRequest {
  const { filter, selection, backward } = page
  const position = backward ? end : start
  const isValid =
    position === undefined || (Number.isSafeInteger(position) && position !== 0 && position < 0 === backward)
  if (!isValid || (backward ? start : end) !== undefined) {
    throw badInput(
      'A list without a key pages one way at a time: with first and after, or with last and before.',
    )
  }
  const offset = Math.abs(position ?? 0)
  const more: Probe = { where: filter, beyond: fixed(offset + selection.limit) }
  return {
    filter,
    selection: {
      ...selection,
      order: backward ? reversed(selection.order ?? []) : selection.order,
      offset: offset ? parameter(fixed(String(offset))) : undefined,
    },
    backward,
    next: backward ? offset > 0 : more,
    previous: backward ? more : offset > 0,
    cursorOf: (_, index) => encodeCursor(signature, [String((offset + index + 1) * (backward ? -1 : 1))]),
  }
}
