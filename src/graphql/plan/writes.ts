import type { Table } from '../../catalog/model.ts'
import { overridden } from '../../locking/fetch-plan.ts'
import { badInput } from '../../support/errors.ts'
import { planAfterWrite } from '../../transaction/plan/calls.ts'
import { type NewRows, planInsert, planUpsert } from '../../transaction/plan/inserts.ts'
import { type Key, type Selection, withTieBreak } from '../../transaction/plan/selection.ts'
import { fixed, type Input, type Statement } from '../../transaction/plan/steps.ts'
import { type Change, lockForWrite, planChange, type Write } from '../../transaction/plan/writes.ts'
import type { Arguments } from '../arguments/binder.ts'
import { ONE_ROW, type Reach, reachOf } from '../arguments/budget.ts'
import { bindFilter } from '../arguments/filter.ts'
import { bindOrder } from '../arguments/order.ts'
import {
  bindAssignments,
  bindKey,
  bindNewRows,
  bindOptional,
  parseCount,
  parseNewRow,
  parseUpserted,
  withComputed,
} from '../arguments/values.ts'
import { reasonFor } from './context.ts'
import type { Output, RootField } from './outputs.ts'
import type { Call } from './reads.ts'
import { expectValues, handOn, planRows } from './relations.ts'
import { type Shape, shapeOf, splitAfterWrite } from './shape.ts'

/** The root fields that write rows. */

interface Shapes {
  shape: Shape
  /** What has to be computed after the write. */
  later: Shape | undefined
}

function writeOf({ context, field, own }: Call, table: Table, deletes = false): Write & Shapes {
  const whole = shapeOf(context, table, [field])
  const [shape, later] = deletes ? [whole] : splitAfterWrite(whole)
  return {
    table,
    shape,
    later,
    columns: shape.columns,
    plan: overridden(context.planner.situation.fetchPlan, own ?? {}),
    origin: field,
    reason: `its level follows rule 2: ${reasonFor(context, own, 'write')}`,
    looksUp: own !== undefined,
  }
}

function changeOf<Kind extends Change['kind']>(
  call: Call,
  table: Table,
  kind: Kind,
  selection: Selection,
): Change & Shapes & { kind: Kind } {
  const { context, args } = call
  const assignments = bindAssignments(context, table, args)
  if (kind === 'update' && assignments.length === 0)
    throw badInput('There is nothing to change. Give set, increment, decrement or compute.')
  return {
    ...writeOf(call, table, kind === 'delete'),
    kind,
    selection,
    assignments,
    require: bindFilter(context, table, args.require, 'require', true),
    expectVersion: bindOptional(context, args.expectVersion, String),
    expectCount: bindOptional(context, args.expectCount, (count) => parseCount(count, 'expectCount')),
    lockedFirst: selection.key !== undefined && !selection.key.exported,
  }
}

/** `many` is absent for a field that gives one row. */
function outputOf(
  { context, field }: Call,
  { shape, later }: Shapes,
  statements: Statement[],
  many?: Input<Reach>,
): Output {
  if (many) expectValues(context, field, many)
  const after =
    later && statements.length > 0
      ? planAfterWrite(context.planner, later.table, later.columns, statements)
      : undefined
  if (later) handOn(context, after ? [after] : [], later)
  const rows = { ...planRows(context, shape, statements, many ?? fixed(ONE_ROW)), later: after }
  return many ? rows : { kind: 'row', rows }
}

export function create(call: Call, table: Table, single: boolean): RootField {
  const { context, args } = call
  if (args.input == null && context.binder.members(args.compute).length === 0)
    throw badInput(
      'There is nothing to insert. Give input or compute. For a row of defaults, write input: {}.',
    )
  const parse = (input: unknown) =>
    (single ? [input] : (input as unknown[])).map((row) => parseNewRow(table, row))
  const groups = withComputed(
    context,
    table,
    bindNewRows(context, table, args.input, single, parse),
    args.compute,
  )
  const many: Input<Reach> = (values) =>
    reachOf(groups.reduce((sum, { rows }) => sum + rows(values).length, 0))
  const write = writeOf(call, table)
  return {
    locks: [],
    plan: () => outputOf(call, write, planInsert(context.planner, write, groups), single ? undefined : many),
  }
}

function keyed(change: Change, key: Key, plan: () => Output): RootField {
  return { locks: [lockForWrite(change, key)], late: key.exported !== undefined, plan }
}

export function upsert(call: Call, table: Table): RootField {
  const { context, args } = call
  const key = bindKey(context, table, args.by)
  const parse = (given: unknown) => [parseUpserted(table, given as Arguments)]
  const [row] = bindNewRows(context, table, { by: args.by, create: args.create }, true, parse)
  const change = changeOf(call, table, 'upsert', { key })
  return keyed(change, key, () =>
    outputOf(call, change, planUpsert(context.planner, change, key, row as NewRows)),
  )
}

export function changeByKey(call: Call, table: Table, kind: 'update' | 'delete'): RootField {
  const key = bindKey(call.context, table, call.args.by)
  const change = changeOf(call, table, kind, { key })
  return keyed(change, key, () => outputOf(call, change, planChange(call.context.planner, change)))
}

export function changeMany(call: Call, table: Table, kind: 'update' | 'delete'): RootField {
  const { context, args, own } = call
  const { binder, planner } = context
  const limit = parseCount(binder.ask(args.first), 'first')
  const order = withTieBreak(table, bindOrder(context, table, args.orderBy))
  const change = changeOf(call, table, kind, {
    where: bindFilter(context, table, args.where, 'where', true),
    order,
    limit,
  })
  change.skipLocked = own?.skipLocked ?? context.lock?.skipLocked
  change.alone = context.alone
  context.skipsLocked = true
  return { locks: [], plan: () => outputOf(call, change, planChange(planner, change), fixed(reachOf(limit))) }
}
