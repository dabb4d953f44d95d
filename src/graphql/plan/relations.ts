import type { Relation } from '../../catalog/model.ts'
import { NONE } from '../../locking/manager.ts'
import { unsupportedLock } from '../../support/errors.ts'
import { checkSkipLocked, planCount, planRead, type Read } from '../../transaction/plan/reads.ts'
import type { Parents } from '../../transaction/plan/selection.ts'
import type { Input, Source, Statement } from '../../transaction/plan/steps.ts'
import { withKey } from '../../transaction/rows/key.ts'
import { planForRelation } from '../../transaction/rows/rules.ts'
import type { Reach } from '../arguments/budget.ts'
import type { Lock } from '../arguments/lock.ts'
import { bindPage, type PageRequest, type Probe } from '../arguments/page.ts'
import { argumentsOf, type Context, charge, lockOf, reasonFor } from './context.ts'
import type { Paged, Related, Rows } from './outputs.ts'
import type { Selected } from './selected.ts'
import { pageShape, type Shape, shapeOf, widthOf } from './shape.ts'

/** What lies below a root field: pages, and the relations of rows. Each relation is one statement for all its parents. */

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

/** Plans the relations of the rows that some statements return. */
export function planRows(context: Context, shape: Shape, statements: Statement[], reach: Input<Reach>): Rows {
  const { table, columns, showsVersion, relations } = shape
  const { steps, situation } = context.planner
  if (showsVersion && !situation.readOnly) steps.push({ kind: 'show', table, columns, statements })
  const wanted = statements.length > 0 ? relations : []
  return {
    kind: 'rows',
    statements,
    relations: wanted.map(({ field, relation }) =>
      planRelation(context, field, relation, { statements }, reach),
    ),
  }
}

export function planRelation(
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
  const shape = shapeOf(table, field.children)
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
  const { planner, binder } = context
  const { table, plan } = read
  const args = argumentsOf(context, field)
  const shape = pageShape(table, field)
  const page = bindPage(binder, table, args, planner.limits.pageSize)
  const { order = [], limit } = page.selection
  const stated = (args.first ?? args.last ?? null) !== null
  const charged = charge(context, (budget, values) => budget.page(above(values), limit, stated))
  const reach: Input<Reach> = (values) => charged(values).reach
  expectValues(context, field, shape.rows ? reach : above)
  if (shape.totalCount) charge(context, (budget) => budget.totalCount())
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
  const count = (where: PageRequest['filter'], beyond?: number) =>
    planCount(planner, read, { where, parents }, beyond)
  const probe = (asked: Probe) => (typeof asked === 'boolean' ? asked : count(asked.where, asked.beyond))
  return {
    kind: 'page',
    backward: page.backward,
    cursorOf: page.cursorOf,
    totalCount: shape.totalCount && count(page.filter),
    hasNextPage: shape.hasNextPage && probe(page.next),
    hasPreviousPage: shape.hasPreviousPage && probe(page.previous),
    rows: planRows(context, shape, statements, reach),
  }
}
