import type { Loop } from '../../transaction/plan/steps.ts'
import { Frame, type Iteration } from '../../transaction/send/job.ts'
import type { Variables } from '../arguments/binder.ts'
import type { Plans } from '../plan/cache.ts'
import type { OutlinedSegment } from '../plan/outline.ts'
import { planSegment, type Segment, type SegmentPlan } from '../plan/segment.ts'
import { requireAdmin } from './admin.ts'
import type { Run } from './run.ts'

/** Finds or makes a segment's plan, and gives `frame` this request's values for it and for the items of its loops. */
export function bindSegment(run: Run, segment: OutlinedSegment, frame: Frame): SegmentPlan {
  const { fields, needs, bodies } = segment
  for (const [index, field] of fields.entries()) {
    frame.origin = field
    run.variables.requireValues(field, needs[index] ?? [])
    if (field.role?.kind === 'admin') requireAdmin(run, field)
  }
  const plan = bind(run, segment, frame, run.variables.values)
  for (const [field, body] of bodies) {
    const output = plan.outputs[fields.indexOf(field)]
    if (output?.kind !== 'each') continue
    frame.loops ??= new Map<Loop, Iteration[]>()
    frame.loops.set(output.loop, bindItems(run, body, output.items(frame.values), frame))
  }
  return plan
}

type Planned = Segment & { plans: Plans<SegmentPlan> }

function bind(run: Run, segment: Planned, frame: Frame, variables: Variables): SegmentPlan {
  let isNew = false
  const plan = run.options.plans.find(
    run.operation,
    segment.plans,
    run.sourceFor(frame, variables),
    frame.values,
    (binder) => {
      isNew = true
      return planSegment(run.contextFor(binder, segment.fields), segment)
    },
  )
  if (isNew) return plan
  for (const { slot, origin, spend } of plan.charges) {
    frame.origin = origin
    frame.values[slot] = spend(run.budget, frame.values)
  }
  return plan
}

function bindItems(run: Run, segment: Planned, items: Variables[], outer: Frame): Iteration[] {
  // Binding takes all that it needs at once, so the items can share one object.
  const variables = { ...run.variables.values }
  return items.map((item, index) => {
    const frame = new Frame(index)
    try {
      run.budget.size.addItem(segment.fields.length)
      return { frame, body: bind(run, segment, frame, Object.assign(variables, item)) }
    } catch (error) {
      outer.origin = frame.place(frame.origin)
      throw error
    }
  })
}
