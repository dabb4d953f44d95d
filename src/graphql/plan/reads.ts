import type { FieldNode } from 'graphql'
import type { Table } from '../../catalog/model.ts'
import { NO_TABLE } from '../../catalog/virtual.ts'
import { overridden } from '../../locking/fetch-plan.ts'
import { badInput, unsupportedLock } from '../../support/errors.ts'
import { checkedTimeout, levelOf } from '../../transaction/api/plans.ts'
import { planValues } from '../../transaction/plan/calls.ts'
import { kindsOf, locksForRead, planRead, planReadByKeys, type Read } from '../../transaction/plan/reads.ts'
import { shapeOfKeys } from '../../transaction/plan/selection.ts'
import { fixed, type Input, type Loop } from '../../transaction/plan/steps.ts'
import { planForExplicitLock } from '../../transaction/rows/rules.ts'
import type { Arguments } from '../arguments/binder.ts'
import { ONE_ROW, type Reach, reachOf } from '../arguments/budget.ts'
import { bindFilter } from '../arguments/filter.ts'
import { bindItems } from '../arguments/items.ts'
import type { FieldLock } from '../arguments/lock.ts'
import { bindKey, bindOptional, parseKey } from '../arguments/values.ts'
import { type Context, reasonFor } from './context.ts'
import type { RootField } from './outputs.ts'
import { expectValues, isUnversioned, planPage, planRows } from './relations.ts'
import type { Selected } from './selected.ts'
import { named, shapeOf } from './shape.ts'

/** The root fields that do not write rows themselves. */

/** A root field, with its arguments and its `@lock`. */
export interface Call {
  context: Context
  field: Selected
  args: Arguments
  own: FieldLock | undefined
}

type Common = Omit<Read, 'table' | 'columns'>

function lookUp({ context, field, own }: Call): Common {
  const plan = overridden(context.planner.situation.fetchPlan, own ?? {})
  return { plan, origin: field, reason: reasonFor(context, own, 'read'), atCommit: context.commits }
}

function explicitLock({ context: { binder, planner, commits }, field, args, own }: Call): Common {
  const given = levelOf(planner.levels, binder.ask<string | undefined>(args.mode))
  const fromDirective = own?.named ? own.read : undefined
  if (
    own?.write !== undefined ||
    (given !== undefined && fromDirective !== undefined && given !== fromDirective)
  )
    throw unsupportedLock(
      'An explicit lock has one level, for reading and writing. Give it in mode, and not in @lock too.',
    )
  const timeout = checkedTimeout(binder.ask<number | undefined>(args.timeout)) ?? own?.timeout
  return {
    plan: planForExplicitLock(planner.situation.fetchPlan, given ?? own?.read, timeout),
    origin: field,
    reason: 'rule 5: an explicit lock',
    atCommit: commits,
    refresh: binder.ask(args.refresh) === true,
    mustFind: true,
  }
}

function byKey({ context, field, args }: Call, table: Table, common: Common): RootField {
  const { planner } = context
  const require = bindFilter(context, table, args.require, 'require', true)
  const key = bindKey(context, table, args.by)
  const shape = shapeOf(context, table, [field], !common.mustFind)
  const expectVersion = bindOptional(context, args.expectVersion, String)
  const unversioned = isUnversioned(context, shape) && !expectVersion
  const read = {
    ...common,
    table,
    columns: shape.columns,
    require,
    expectVersion,
    unversioned,
    lockedFirst: !key.exported,
  }
  return {
    late: key.exported !== undefined,
    locks: locksForRead(planner, read, (values) => [key.value(values)]),
    plan: () => ({
      kind: 'row',
      rows: planRows(context, shape, [planRead(planner, read, { key })], fixed(ONE_ROW)),
    }),
  }
}

export const find = (call: Call, table: Table) => byKey(call, table, lookUp(call))
export const lock = (call: Call, table: Table) => byKey(call, table, explicitLock(call))

export function list(call: Call, table: Table): RootField {
  const { context, field, own } = call
  return {
    locks: [],
    plan: () => planPage(context, field, { ...lookUp(call), table }, own, undefined, fixed(ONE_ROW)),
  }
}

export function computed({ context, field }: Call): RootField {
  const shape = shapeOf(context, NO_TABLE, [field])
  const plan = () => planValues(context.planner, shape.columns, field, 'computes values')
  return {
    locks: [],
    plan: () => ({ kind: 'row', rows: planRows(context, shape, [plan()], fixed(ONE_ROW)) }),
  }
}

export function each({ context, field, args }: Call): RootField {
  const items = bindItems(context, context.schema, field.nodes[0] as FieldNode, args)
  const loop: Loop = { kind: 'loop', origin: field }
  return {
    locks: [],
    loop,
    plan() {
      context.planner.steps.push(loop)
      return { kind: 'each', loop, items }
    },
  }
}

export function lockAll(call: Call, tables: Map<string, Table>): RootField {
  const { context, field, args } = call
  const { binder, planner } = context
  const common = explicitLock(call)
  const parts = binder.members(args.rows).map(([name, given]) => {
    const table = tables.get(name)
    if (!table || given === null)
      throw badInput(`rows.${name} is null. Give it a list of keys, or leave it out.`)
    const shape = shapeOf(context, table, named(field.children, name))
    const keys = binder.later(given, (all) => (all as unknown[]).map((key) => parseKey(table, key)))
    binder.decide(keys, (all) =>
      shapeOfKeys(
        table,
        kindsOf(all).map((columns) => ({ columns, cells: [] })),
      ),
    )
    return {
      name,
      shape,
      keys,
      kinds: kindsOf(binder.sample(keys)),
      read: { ...common, table, columns: shape.columns },
    }
  })
  return {
    locks: parts.flatMap(({ read, keys }) => locksForRead(planner, read, keys)),
    plan: () => ({
      kind: 'lockAll',
      tables: parts.map(({ name, shape, keys, kinds, read }) => {
        const reach: Input<Reach> = (values) => reachOf(keys(values).length)
        planner.steps.push({ kind: 'expectRows', origin: field, count: (values) => keys(values).length })
        expectValues(context, field, reach)
        return {
          name,
          keys,
          rows: planRows(context, shape, planReadByKeys(planner, read, keys, kinds), reach),
        }
      }),
    }),
  }
}
