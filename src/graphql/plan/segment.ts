import type { DirectiveNode } from 'graphql'
import { NO_TABLE } from '../../catalog/virtual.ts'
import { planValues } from '../../transaction/plan/calls.ts'
import { planLocks } from '../../transaction/plan/locks.ts'
import { type Body, fixed } from '../../transaction/plan/steps.ts'
import { ONE_ROW } from '../arguments/budget.ts'
import { checkGuards } from '../arguments/guards.ts'
import { checkColumns } from './computed.ts'
import { argumentsOf, type Charge, type Context, lockOf } from './context.ts'
import type { Handovers } from './handovers.ts'
import type { Output, RootField } from './outputs.ts'
import { type Call, computed, each, find, list, lock, lockAll } from './reads.ts'
import { planFunction, refuseSkipLocked } from './relations.ts'
import type { Selected } from './selected.ts'
import { changeByKey, changeMany, create, upsert } from './writes.ts'

/** Root fields that go to PostgreSQL together. */
export interface Segment {
  fields: Selected[]
  handovers: Handovers
  /** They are inside a loop, and run for each of its items. */
  isBody?: boolean
  /** Only the first segment has this. */
  ahead:
    | {
        /** The fields of later segments whose keys are known already. */
        fields: Selected[]
        /** Some field may change the versions that the commit checks. */
        refreshes: boolean
        /** Those of the operation itself. */
        checks: DirectiveNode[]
        /** There is no later segment. */
        isWhole: boolean
      }
    | undefined
}

export interface SegmentPlan extends Body {
  /** One for each field, or undefined for one that is not generated. */
  outputs: (Output | undefined)[]
  charges: Charge[]
  skipsLocked: boolean
  parts: number
}

/** The statements of the fields, behind the locks on all the rows that the request is known to need. */
export function planSegment(context: Context, { fields, ahead, handovers, isBody }: Segment): SegmentPlan {
  const { planner, binder, commits } = context
  const { frame } = binder.current.source
  binder.condition(({ situation }) => situation)
  context.handovers = handovers
  context.alone =
    commits &&
    Boolean(ahead?.isWhole) &&
    fields.length === 1 &&
    fields.every(
      ({ custom, children }) =>
        !custom && children.every(({ role }) => role?.kind !== 'relation' && role?.kind !== 'function'),
    )
  const enter = (field: Selected) => {
    frame.origin = field
    binder.useExports(handovers.taken.get(field))
    return field
  }
  frame.origin = undefined
  const checks = checkColumns(context, { table: NO_TABLE }, ahead?.checks ?? [], undefined)
  if (checks.length > 0) planValues(planner, checks, undefined, "tests the operation's checks")

  const roots = [...fields, ...(ahead?.fields ?? [])].map((field) => rootField(context, enter(field)))
  const locks = roots.flatMap((root) => (root && !root.late ? root.locks : []))
  const atCommit = ahead && commits ? (ahead.refreshes ? 'lock' : 'check') : undefined
  if (!isBody)
    planLocks(
      planner,
      locks,
      atCommit,
      roots.flatMap((root) => root?.loop ?? []),
    )
  const outputs = fields.map((field, index) => {
    if (handovers.stageStarts.has(field)) {
      const end = fields.findIndex((other, at) => at > index && handovers.stageStarts.has(other))
      const late = roots
        .slice(index, end < 0 ? fields.length : end)
        .flatMap((root) => (root?.late ? root.locks : []))
      // A single row has no order to keep, so its own field locks it.
      if (late.length > 1) planLocks(planner, late)
    }
    enter(field)
    return roots[index]?.plan()
  })
  const { charges, skipsLocked } = context
  return { steps: planner.steps, locks, outputs, charges, skipsLocked, parts: planner.steps.length }
}

function rootField(context: Context, field: Selected): RootField | undefined {
  const { role } = field
  if (!role) return undefined
  if (role.kind === 'function')
    return { locks: [], plan: () => planFunction(context, field, role.called, undefined, fixed(ONE_ROW)) }
  const call: Call = { context, field, args: argumentsOf(context, field), own: lockOf(context, field) }
  checkGuards(
    context.binder,
    field.nodes[0],
    role.kind === 'list' || role.kind === 'find' ? 'read' : 'write',
    call.args,
  )
  if (context.isLent) checkGuards(context.binder, field.nodes[0], 'amounts', call.args)
  if (role.kind !== 'list' && role.kind !== 'updateMany' && role.kind !== 'deleteMany')
    refuseSkipLocked(context, call.own, field)
  switch (role.kind) {
    case 'find':
      return find(call, role.table)
    case 'list':
      return list(call, role.table)
    case 'lock':
      return lock(call, role.table)
    case 'lockAll':
      return lockAll(call, role.tables)
    case 'create':
    case 'createMany':
      return create(call, role.table, role.kind === 'create')
    case 'upsert':
      return upsert(call, role.table)
    case 'update':
    case 'delete':
      return changeByKey(call, role.table, role.kind)
    case 'updateMany':
    case 'deleteMany':
      return changeMany(call, role.table, role.kind === 'updateMany' ? 'update' : 'delete')
    case 'computed':
      return computed(call)
    case 'each':
      return each(call)
    case 'admin':
      return { locks: [], plan: () => ({ kind: 'admin', id: context.binder.later(call.args.id, String) }) }
    case 'begin':
    case 'commit':
    case 'rollback': {
      const { kind } = role
      return { locks: [], plan: () => ({ kind }) }
    }
    default:
      return undefined
  }
}
