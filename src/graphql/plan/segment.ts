import { planLocks } from '../../transaction/plan/locks.ts'
import type { Step } from '../../transaction/plan/steps.ts'
import { checkGuards } from '../arguments/guards.ts'
import { argumentsOf, type Charge, type Context, lockOf } from './context.ts'
import type { Output, RootField } from './outputs.ts'
import { type Call, find, list, lock, lockAll } from './reads.ts'
import { refuseSkipLocked } from './relations.ts'
import type { Selected } from './selected.ts'
import { changeByKey, changeMany, create, upsert } from './writes.ts'

/** Root fields that go to PostgreSQL together. */
export interface Segment {
  fields: Selected[]
  /** Only the first segment has this. */
  ahead:
    | {
        /** The fields of later segments whose keys are known already. */
        fields: Selected[]
        /** Some field may change the versions that the commit checks. */
        refreshes: boolean
        /** There is no later segment. */
        isWhole: boolean
      }
    | undefined
}

export interface SegmentPlan {
  steps: Step[]
  /** One for each field, or undefined for one that is not generated. */
  outputs: (Output | undefined)[]
  charges: Charge[]
  skipsLocked: boolean
  parts: number
}

/** The statements of the fields, behind the locks on all the rows that the request is known to need. */
export function planSegment(context: Context, { fields, ahead }: Segment): SegmentPlan {
  const { planner, binder, commits } = context
  const { frame } = binder.current.source
  binder.condition(({ situation }) => situation)
  context.alone =
    commits &&
    Boolean(ahead?.isWhole) &&
    fields.length === 1 &&
    fields.every(({ custom, children }) => !custom && children.every(({ role }) => role?.kind !== 'relation'))
  const roots = [...fields, ...(ahead?.fields ?? [])].map((field) => {
    frame.origin = field
    return rootField(context, field)
  })
  const atCommit = ahead && commits ? (ahead.refreshes ? 'lock' : 'check') : undefined
  planLocks(
    planner,
    roots.flatMap((root) => root?.locks ?? []),
    atCommit,
  )
  const outputs = fields.map((field, index) => {
    frame.origin = field
    return roots[index]?.plan()
  })
  return {
    steps: planner.steps,
    outputs,
    charges: context.charges,
    skipsLocked: context.skipsLocked,
    parts: planner.steps.length,
  }
}

function rootField(context: Context, field: Selected): RootField | undefined {
  const { role } = field
  if (!role) return undefined
  const call: Call = { context, field, args: argumentsOf(context, field), own: lockOf(context, field) }
  checkGuards(context.binder, field.nodes[0], role.kind === 'list' || role.kind === 'find', call.args)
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
