import type { Table } from '../../catalog/model.ts'
import { overridden } from '../../locking/fetch-plan.ts'
import { badInput } from '../../support/errors.ts'
import { type NewRows, planInsert, planUpsert } from '../../transaction/plan/inserts.ts'
import { type Selection, withTieBreak } from '../../transaction/plan/selection.ts'
import { fixed, type Input, type Statement } from '../../transaction/plan/steps.ts'
import { type Change, lockForWrite, planChange, type Write } from '../../transaction/plan/writes.ts'
import type { Arguments } from '../arguments/binder.ts'
import { ONE_ROW, type Reach, reachOf } from '../arguments/budget.ts'
import { bindFilter } from '../arguments/filter.ts'
import {
  bindAssignments,
  bindKey,
  bindNewRows,
  bindOptional,
  bindOrder,
  parseCount,
  parseNewRow,
  parseUpserted,
} from '../arguments/values.ts'
import { reasonFor } from './context.ts'
import type { Output, RootField } from './outputs.ts'
import type { Call } from './reads.ts'
import { expectValues, planRows } from './relations.ts'
import { shapeOf } from './shape.ts'

/** The root fields that write rows. */

function writeOf({ context, field, own }: Call, table: Table): Write {
  return {
    table,
    columns: shapeOf(table, field.children).columns,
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
): Change & { kind: Kind } {
  const {
    context: { binder },
    args,
  } = call
  const assignments = bindAssignments(binder, table, args)
  if (kind === 'update' && assignments.length === 0)
    throw badInput('There is nothing to change. Give set, increment or decrement.')
  return {
    ...writeOf(call, table),
    kind,
    selection,
    assignments,
    require: bindFilter(binder, table, args.require, 'require', true),
    expectVersion: bindOptional(binder, args.expectVersion, String),
    expectCount: bindOptional(binder, args.expectCount, (count) => parseCount(count, 'expectCount')),
    lockedFirst: selection.key !== undefined,
  }
}

/** `many` is absent for a field that gives one row. */
function outputOf(
  { context, field }: Call,
  table: Table,
  statements: Statement[],
  many?: Input<Reach>,
): Output {
  if (many) expectValues(context, field, many)
  const rows = planRows(context, shapeOf(table, field.children), statements, many ?? fixed(ONE_ROW))
  return many ? rows : { kind: 'row', rows }
}

export function create(call: Call, table: Table, single: boolean): RootField {
  const { binder, planner } = call.context
  const parse = (input: unknown) =>
    (single ? [input] : (input as unknown[])).map((row) => parseNewRow(table, row))
  const groups = bindNewRows(binder, table, call.args.input, single, parse)
  const many: Input<Reach> = (values) =>
    reachOf(groups.reduce((sum, { rows }) => sum + rows(values).length, 0))
  return {
    locks: [],
    plan: () =>
      outputOf(call, table, planInsert(planner, writeOf(call, table), groups), single ? undefined : many),
  }
}

export function upsert(call: Call, table: Table): RootField {
  const {
    context: { binder, planner },
    args,
  } = call
  const key = bindKey(binder, table, args.by)
  const parse = (given: unknown) => [parseUpserted(table, given as Arguments)]
  const [row] = bindNewRows(binder, table, { by: args.by, create: args.create }, true, parse)
  const change = changeOf(call, table, 'upsert', { key })
  return {
    locks: [lockForWrite(change, key)],
    plan: () => outputOf(call, table, planUpsert(planner, change, key, row as NewRows)),
  }
}

export function changeByKey(call: Call, table: Table, kind: 'update' | 'delete'): RootField {
  const { binder, planner } = call.context
  const key = bindKey(binder, table, call.args.by)
  const change = changeOf(call, table, kind, { key })
  return {
    locks: [lockForWrite(change, key)],
    plan: () => outputOf(call, table, planChange(planner, change)),
  }
}

export function changeMany(call: Call, table: Table, kind: 'update' | 'delete'): RootField {
  const { context, args, own } = call
  const { binder, planner } = context
  const limit = parseCount(binder.ask(args.first), 'first')
  const order = withTieBreak(table, bindOrder(binder, table, args.orderBy))
  const change = changeOf(call, table, kind, {
    where: bindFilter(binder, table, args.where, 'where', true),
    order,
    limit,
  })
  change.skipLocked = own?.skipLocked ?? context.lock?.skipLocked
  change.alone = context.alone
  context.skipsLocked = true
  return { locks: [], plan: () => outputOf(call, table, planChange(planner, change), fixed(reachOf(limit))) }
}
