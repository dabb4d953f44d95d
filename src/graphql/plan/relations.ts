import { hasKey, type Relation, type SqlFunction, type Table } from '../../catalog/model.ts'
import { sourceOf, WHOLE_ROW } from '../../database/sql/calls.ts'
import { overridden } from '../../locking/fetch-plan.ts'
import { NONE } from '../../locking/manager.ts'
import { badInput, unsupportedLock } from '../../support/errors.ts'
import { planCall } from '../../transaction/plan/calls.ts'
import { planExports } from '../../transaction/plan/exports.ts'
import { checkSkipLocked, planCount, planRead, type Read } from '../../transaction/plan/reads.ts'
import { keyOrder, type Parents } from '../../transaction/plan/selection.ts'
import { fixed, type Input, type Source, type Statement } from '../../transaction/plan/steps.ts'
import { whyUnusable } from '../../transaction/rows/errors.ts'
import { withKey } from '../../transaction/rows/key.ts'
import { planForRelation } from '../../transaction/rows/rules.ts'
import { type Reach, reachOf } from '../arguments/budget.ts'
import { checkGuards } from '../arguments/guards.ts'
import type { Lock } from '../arguments/lock.ts'
import { bindPage, type Probe } from '../arguments/page.ts'
import type { Role } from '../schema/roles.ts'
import { callArguments } from './computed.ts'
import { argumentsOf, type Context, charge, lockOf, reasonFor } from './context.ts'
import type { Called, Paged, Related, Rows } from './outputs.ts'
import type { Selected } from './selected.ts'
import { needingRow, pageShape, type Shape, shapeOf, valueShape, widthOf } from './shape.ts'

/** What lies below a root field: pages, and the relations and functions of rows. Each is one statement for all its parents. */

export function refuseSkipLocked({ planner }: Context, own: Lock | undefined, { key }: Selected): void {
  if (!own?.skipLocked || !planner.levels.locksAnything) return
  throw unsupportedLock(
    `skipLocked is for lists and bulk writes, and ${key} is neither. Use timeout: 0 not to wait.`,
  )
}

export function expectValues(context: Context, field: Selected, reach: Input<Reach>): void {
  const width = widthOf(field)
  charge(context, (budget, values) => budget.expectValues(width, reach(values)))
}

export function isUnversioned({ planner }: Context, { showsVersion }: Shape): boolean {
  return planner.situation.readOnly && !showsVersion
}

/** Has some statements hand the exports of their shape on. */
export function handOn({ planner }: Context, statements: Statement[], { exports }: Shape): void {
  const [missing] = statements.length === 0 ? exports : []
  if (missing) throw badInput(`$${missing.name} ${whyUnusable('exportMissing')}.`)
  planExports(planner, statements, exports)
}

/** Plans what follows from the rows that some statements return. */
export function planRows(context: Context, shape: Shape, statements: Statement[], reach: Input<Reach>): Rows {
  const { table, columns, showsVersion, related } = shape
  const { planner } = context
  handOn(context, statements, shape)
  if (showsVersion && !planner.situation.readOnly && hasKey(table))
    planner.steps.push({
      kind: 'show',
      table,
      columns: columns.filter(({ computed }) => !computed),
      statements,
    })
  const wanted = statements.length > 0 ? related : []
  return {
    kind: 'rows',
    statements,
    relations: wanted.map((field) => planRelated(context, field, { statements }, reach)),
  }
}

/** Plans a relation or a function of some rows. */
export function planRelated(context: Context, field: Selected, above: Source, reach: Input<Reach>): Related {
  const { role } = field
  if (role?.kind === 'relation') return planRelation(context, field, role.relation, above, reach)
  const { called } = role as Role & { kind: 'function' }
  const from = [WHOLE_ROW]
  return { field, from, target: planFunction(context, field, called, { from, to: [], ...above }, reach) }
}

/** Plans a computed field of rows that a custom resolver has returned. They are read again by key, with that field. */
export function planComputedFor(
  context: Context,
  table: Table,
  field: Selected,
  keys: Source,
  reach: Input<Reach>,
): Related {
  const { key } = table
  const shape = shapeOf(context, table, [], false, [field])
  const read = {
    table,
    columns: shape.columns,
    plan: context.planner.situation.fetchPlan,
    origin: field,
    unversioned: isUnversioned(context, shape),
  }
  const statement = planRead(context.planner, read, { parents: { from: key, to: key, ...keys } })
  return { field, from: key, target: planRows(context, shape, [statement], reach) }
}

/**
 * Rows that a function returns have no version, and are not locked. If either is wanted, they are read again
 * from their table, by key.
 */
export function planFunction(
  context: Context,
  field: Selected,
  called: SqlFunction,
  parents: Parents | undefined,
  above: Input<Reach>,
): Called {
  const { planner } = context
  const { result: table, value, returnsSet } = called
  const own = lockOf(context, field)
  refuseSkipLocked(context, own, field)
  const plan = overridden(planner.situation.fetchPlan, own ?? {})
  const source = sourceOf(called, callArguments(context, field, called))
  const shape = value
    ? valueShape(context, field, table, value)
    : shapeOf(context, table, [field], !returnsSet)
  const { columns, showsVersion } = shape
  const statements = [
    planCall(planner, called, { ...source, columns, parents, timeout: plan.timeout, origin: field }),
  ]
  const held = hasKey(table) && planner.levels.takesEffect(plan.read)
  if (held || (showsVersion && hasKey(table))) {
    const mayLack = columns.map((column) => needingRow(column, false))
    const read = {
      table,
      columns: mayLack,
      plan,
      origin: field,
      reason: 'reads the rows that a function returned',
      atCommit: context.commits,
    }
    statements.push(
      planRead(planner, read, { acquired: { statements: [...statements] }, order: keyOrder(table) }),
    )
  }
  const reach = returnsSet ? fixed(reachOf(undefined)) : above
  expectValues(context, field, reach)
  return { kind: 'called', called, held, rows: planRows(context, shape, statements, reach) }
}

function planRelation(
  context: Context,
  field: Selected,
  relation: Relation,
  above: Source,
  reach: Input<Reach>,
): Related {
  const { target: table, from, to, many, overlaps, only } = relation
  const parents = { from, to, overlaps, only, ...above }
  const own = lockOf(context, field)
  const plan = planForRelation(context.planner.situation.fetchPlan, own)
  const read = {
    table,
    plan,
    origin: field,
    reason: `rule 3: ${reasonFor(context, own, 'read')}`,
    atCommit: context.commits,
  }
  if (many) return { field, from, target: planPage(context, field, read, own, parents, reach) }

  refuseSkipLocked(context, own, field)
  const shape = shapeOf(context, table, [field], true)
  const earliest = overlaps && {
    order: to.slice(-1).map((column) => ({ column, descending: false })),
    limit: 1,
  }
  const details = { columns: shape.columns, byKey: !overlaps, unversioned: isUnversioned(context, shape) }
  const statement = planRead(context.planner, { ...read, ...details }, { parents, ...earliest })
  expectValues(context, field, reach)
  const below = charge(context, (budget, values) => budget.reference(reach(values)))
  return { field, from, target: planRows(context, shape, [statement], below) }
}

/** Plans a page for each parent. Without `parents` there is one page. */
export function planPage(
  context: Context,
  field: Selected,
  read: Omit<Read, 'columns'>,
  own: Lock | undefined,
  parents: Parents | undefined,
  above: Input<Reach>,
): Paged {
  const { planner } = context
  const { table, plan } = read
  const args = argumentsOf(context, field)
  if (context.isLent) checkGuards(context.binder, field.nodes[0], 'guardedList', args)
  const shape = pageShape(context, table, field)
  const page = bindPage(context, table, args, planner.limits.pageSize)
  const { order = [], limit } = page.selection
  const stated = (args.first ?? args.last ?? null) !== null
  const charged = charge(context, (budget, values) => budget.page(above(values), limit, stated))
  const reach: Input<Reach> = (values) => charged(values).reach
  expectValues(context, field, shape.rows ? reach : above)
  if (shape.totals) charge(context, (budget) => budget.totalCount())
  if (own?.skipLocked) checkSkipLocked(planner, plan)
  context.skipsLocked ||= planner.levels.policy(plan.read).rowLock !== undefined

  const details: Read = {
    ...read,
    columns: shape.cursors
      ? withKey(table, [...shape.columns, ...order.map(({ column }) => column)])
      : shape.columns,
    skipLocked: own?.skipLocked ?? context.lock?.skipLocked,
    capped: (values) => charged(values).capped,
    givesCursors: shape.cursors,
    unversioned: isUnversioned(context, shape),
  }
  const statements =
    shape.rows || plan.read !== NONE ? [planRead(planner, details, { ...page.selection, parents })] : []
  // Counts are statements of their own, so that they lock nothing.
  const totals = shape.totals && planCount(planner, read, { where: page.filter, parents }, shape.totals)
  if (totals && shape.totals) handOn(context, [totals], shape.totals)
  const probe = (asked: Probe) =>
    typeof asked === 'boolean' ? asked : planCount(planner, read, { where: asked.where, parents }, asked)
  return {
    kind: 'page',
    backward: page.backward,
    cursorOf: page.cursorOf,
    totals,
    hasNextPage: shape.hasNextPage && probe(page.next),
    hasPreviousPage: shape.hasPreviousPage && probe(page.previous),
    rows: planRows(context, shape, statements, reach),
  }
}
