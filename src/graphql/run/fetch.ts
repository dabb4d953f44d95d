import type { Relation } from '../../catalog/model.ts'
import { NONE } from '../../locking/manager.ts'
import { unsupportedLock } from '../../support/errors.ts'
import { groupBy } from '../../support/group-by.ts'
import { checkSkipLocked, count, type Read, read } from '../../transaction/read.ts'
import { identityOf, type Row, withKey } from '../../transaction/row.ts'
import { planForRelation } from '../../transaction/rules.ts'
import type { Parents } from '../../transaction/selection.ts'
import type { Step } from '../../transaction/step.ts'
import type { Lock } from '../arguments/lock.ts'
import { type PageRequest, type Probe, parsePage } from '../arguments/page.ts'
import type { Selected } from '../plan/selected.ts'
import { pageShape, rowShape, type Shape } from '../plan/shape.ts'
import type { Reach } from './budget.ts'
import type { Run } from './run.ts'

/** Queueing a field gives one of these. Call it once the queue has been sent. */
export type Later<Value> = () => Value

/** A connection's value. Cursors are made only if they are asked for. */
export class Page {
  readonly nodes: Row[]
  totalCount = 0
  hasNextPage = false
  hasPreviousPage = false
  readonly #request: PageRequest

  constructor(request: PageRequest, rows: Row[]) {
    this.#request = request
    this.nodes = request.backward ? rows.toReversed() : rows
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
      ? this.#request.cursorOf(row, this.#request.backward ? this.nodes.length - 1 - index : index)
      : null
  }
}

export function refuseSkipLocked(run: Run, own: Lock | undefined, { key }: Selected): void {
  if (!own?.skipLocked || !run.tx.engine.levels.locksAnything) return
  throw unsupportedLock(
    `skipLocked is for lists and bulk writes, and ${key} is neither. Use timeout: 0 not to wait.`,
  )
}

/** Queues the relations of the rows that some steps return, one statement a relation. */
export async function queueRelations(
  run: Run,
  shape: Shape,
  steps: Step[],
  reach: Reach,
): Promise<Later<void> | undefined> {
  if (shape.showsVersion) run.tx.shown.add(shape.table, shape.columns, steps)
  if (shape.relations.length === 0 || steps.length === 0) return undefined
  const queued: Later<void>[] = []
  for (const { field, relation } of shape.relations) {
    const attach = await queueRelation(run, field, relation, { steps }, reach)
    queued.push(() => attach(steps.flatMap((step) => step.rows)))
  }
  return () => {
    for (const attach of queued) attach()
  }
}

/** Returns a function that gives each parent its related rows, under `field`. */
export async function queueRelation(
  run: Run,
  field: Selected,
  relation: Relation,
  rowsAbove: Pick<Parents, 'steps' | 'values'>,
  reach: Reach,
) {
  const { target, from, to, many, overlaps, only } = relation
  const parents = { from, to, overlaps, only, ...rowsAbove }
  const own = run.lockOf(field.locks)
  const plan = planForRelation(run.tx.plan, own)
  const common = {
    table: target,
    plan,
    origin: field,
    reason: `rule 3: ${run.reasonFor(own)}`,
    atCommit: run.options.commits,
  }
  const later = many
    ? await queuePage(run, field, common, own, parents, reach)
    : await queueReference(run, field, common, own, parents, reach)
  return (rows: Row[]) => {
    const valueFor = later()
    for (const row of rows) {
      row.related ??= new Map()
      row.related.set(field, valueFor(identityOf(from.map((column) => row.cell(column)))))
    }
  }
}

type Common = Pick<Read, 'table' | 'plan' | 'origin' | 'reason' | 'atCommit'>

async function queueReference(
  run: Run,
  field: Selected,
  common: Common,
  own: Lock | undefined,
  parents: Parents,
  reach: Reach,
) {
  refuseSkipLocked(run, own, field)
  const shape = rowShape(common.table, field)
  const { overlaps, to } = parents
  const earliest = overlaps && {
    order: to.slice(-1).map((column) => ({ column, descending: false })),
    limit: 1,
  }
  const selection = { parents, ...earliest }
  const step = await read(run.tx, { ...common, columns: shape.columns, selection, byKey: !overlaps })
  run.budget.expectValues(field, reach)
  const attach = await queueRelations(run, shape, [step], run.budget.reference(reach))
  return () => {
    attach?.()
    const rows = new Map(step.rows.map((row) => [row.parentIdentity, row]))
    return (parent: string) => rows.get(parent) ?? null
  }
}

/** Queues a page for each parent. Without `parents` there is one page, whose parent is ''. */
export async function queuePage(
  run: Run,
  field: Selected,
  common: Common,
  own: Lock | undefined,
  parents: Parents | undefined,
  above: Reach,
): Promise<Later<(parent: string) => Page>> {
  const { tx } = run
  const { table, plan } = common
  const args = run.argumentsOf(field)
  run.budget.intake.add(field, args, tx.engine.limits)
  const shape = pageShape(table, field)
  const page = parsePage(table, args, tx.engine.limits.pageSize)
  const { order = [], limit } = page.selection
  const { reach, capped } = run.budget.page(above, limit, typeof (args.first ?? args.last) === 'number')
  run.budget.expectValues(field, shape.rows ? reach : above)
  if (shape.totalCount) run.budget.totalCount()
  if (own?.skipLocked) checkSkipLocked(tx, plan)
  const skipLocked = own?.skipLocked ?? run.options.lock?.skipLocked
  run.skipped ||= tx.engine.levels.policy(plan.read).rowLock !== undefined

  const columns = shape.cursors
    ? withKey(table, [...shape.columns, ...order.map(({ column }) => column)])
    : shape.columns
  const selection = { ...page.selection, parents }
  const step =
    shape.rows || plan.read !== NONE
      ? await read(tx, { ...common, columns, selection, skipLocked, capped, givesCursors: shape.cursors })
      : undefined
  // Counts are statements of their own, so that they lock nothing.
  const counted = (where: PageRequest['filter'], beyond?: number) =>
    count(tx, { ...common, selection: { where, parents } }, beyond)
  const probed = (wanted: boolean, probe: Probe) =>
    wanted && (typeof probe === 'boolean' ? probe : counted(probe.where, probe.beyond))
  const counts = [
    shape.totalCount && counted(page.filter),
    probed(shape.hasNextPage, page.next),
    probed(shape.hasPreviousPage, page.previous),
  ]
  const attach = await queueRelations(run, shape, step ? [step] : [], reach)

  return () => {
    attach?.()
    const rows = groupBy(step?.rows ?? [], (row) => row.parentIdentity)
    const [total, next, previous] = counts.map(countsByParent)
    return (parent) => {
      const value = new Page(page, rows.get(parent) ?? [])
      value.totalCount = total?.(parent) ?? 0
      value.hasNextPage = Boolean(next?.(parent))
      value.hasPreviousPage = Boolean(previous?.(parent))
      return value
    }
  }
}

function countsByParent(count: Step | boolean): (parent: string) => number {
  if (typeof count === 'boolean') return () => Number(count)
  const counts = new Map(count.rows.map((row) => [row.parentIdentity, Number(row.cells[0])]))
  return (parent) => counts.get(parent) ?? 0
}
