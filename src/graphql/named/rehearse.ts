import { type GraphQLInputType, getNamedType, isLeafType, isNonNullType } from 'graphql'
import { typeFault } from '../../database/expression-errors.ts'
import { initialPlan, overridden } from '../../locking/fetch-plan.ts'
import { LockgateError } from '../../support/errors.ts'
import { Planner } from '../../transaction/plan/planner.ts'
import type { Statement } from '../../transaction/plan/steps.ts'
import { variantFor } from '../../transaction/plan/variants.ts'
import type { Engine } from '../../transaction/run/transaction.ts'
import { Binder, type Variables } from '../arguments/binder.ts'
import { Budget } from '../arguments/budget.ts'
import { PlanCache } from '../plan/cache.ts'
import { contextOf, type SegmentSource } from '../plan/context.ts'
import { Handovers } from '../plan/handovers.ts'
import type { Operation } from '../plan/operation.ts'
import { type Outline, outlineFor } from '../plan/outline.ts'
import { Misplaced } from '../plan/placement.ts'
import { planSegment, type Segment } from '../plan/segment.ts'
import { descendants, type Selected } from '../plan/selected.ts'
import { faultAt } from './definitions.ts'
import { nodeAtFault, nodeMentioned } from './places.ts'
import { sampleVariables } from './samples.ts'

/** Every way to take up to this many `@skip` and `@include` conditions is tried. Further ones follow those. */
const MOST_CONDITIONS = 4

/**
 * Plans each field of an operation with made-up variables, and has PostgreSQL check the types of its expressions.
 * Nothing runs. It throws for a fault that a request would meet whatever its variables.
 */
export async function rehearse(engine: Engine, operation: Operation): Promise<void> {
  const samples = sampleVariables(operation)
  const seen = new Set<unknown>()
  for (const outline of outlinesOf(engine, operation, samples)) {
    requireExportsFirst(operation, outline)
    const ahead = outline.segments[0]?.ahead
    const fields = [...outline.byKey.values()].flatMap((field) =>
      field.role?.kind === 'each' ? field.children : field,
    )
    for (const field of [undefined, ...fields]) {
      const name = [...descendants(field ? [field] : [])].map(({ path }) => path.join('.')).join()
      if (seen.has(name)) continue
      seen.add(name)
      const segment = {
        fields: field ? [field] : [],
        ahead: field || !ahead ? undefined : { ...ahead, fields: [] },
        handovers: new Handovers(operation.variables),
      }
      const fault = await faultOf(engine, operation, outline, segment, samples)
      if (fault)
        throw faultAt(nodeAtFault(fault, field?.nodes[0] ?? operation.node, operation), fault.message)
    }
  }
}

/** Some conditions may not be meant to hold together, so an operation is at fault only if none of its outlines is sound. */
function outlinesOf(engine: Engine, operation: Operation, samples: Variables): Outline[] {
  const outlines: Outline[] = []
  let fault: LockgateError | undefined
  let conditions: string[] = []
  for (let choice = 0; choice < 2 ** Math.min(conditions.length, MOST_CONDITIONS); choice++) {
    try {
      conditions = operation.conditions
      const chosen = conditions.map((name, index) => [
        name,
        Boolean((choice >> (index % MOST_CONDITIONS)) & 1),
      ])
      outlines.push(
        outlineFor(new PlanCache(), operation, { ...samples, ...Object.fromEntries(chosen) }, engine.levels),
      )
    } catch (error) {
      if (!(error instanceof LockgateError)) throw error
      fault ??= error
    }
  }
  if (fault && outlines.length === 0)
    throw faultAt(
      fault instanceof Misplaced ? fault.node : nodeMentioned(fault.message, operation),
      fault.message,
    )
  return outlines
}

function requireExportsFirst({ exported, conditions }: Operation, { byKey }: Outline): void {
  if (conditions.length > 0) return
  const given = new Set<string>()
  for (const field of byKey.values()) {
    const early =
      field.role?.kind !== 'each' && [...field.uses].find((name) => exported.has(name) && !given.has(name))
    if (early)
      throw faultAt(field.nodes[0], `$${early} is used before the field that exports it. Move that field up.`)
    for (const { exports } of descendants([field])) for (const name of exports) given.add(name)
  }
}

/** Knows whether an error came from a variable's value. */
class TrialBinder extends Binder<SegmentSource> {
  valueFailed = false

  override input: Binder<SegmentSource>['input'] = (read) =>
    super.input((source, values) => {
      this.valueFailed = true
      const value = read(source, values)
      this.valueFailed = false
      return value
    })
}

async function faultOf(
  engine: Engine,
  operation: Operation,
  { lock, transaction }: Outline,
  segment: Segment,
  samples: Variables,
): Promise<LockgateError | undefined> {
  const { schema, variables, isMutation, isLent } = operation
  const optimistic = !isMutation || (transaction?.optimistic ?? engine.settings.optimistic)
  const fetchPlan = overridden(initialPlan(engine.settings, optimistic), lock ?? {})
  const planner = new Planner(engine, { optimistic, readOnly: !isMutation, fetchPlan })
  const binder = new TrialBinder(
    { variables: samples, budget: new Budget(engine.limits), situation: '', frame: { origin: undefined } },
    [],
  )
  const parts = {
    planner,
    binder,
    schema,
    lock,
    commits: isMutation,
    variables,
    catalog: engine.catalog,
    isLent,
  }
  try {
    planSegment(contextOf(parts, segment.fields), segment)
  } catch (error) {
    if (!(error instanceof LockgateError) || binder.valueFailed) return undefined
    const isCertain =
      error.details.position !== undefined ||
      segment.fields.every((field) => takesOnlyValues(operation, field))
    return isCertain ? error : undefined
  }
  for (const step of planner.steps) {
    const fault = step.kind === 'statement' && (await typeFaultOf(engine, step))
    if (fault) return fault
  }
  return undefined
}

/** Whether a field is planned in the same way for any values of its variables. */
function takesOnlyValues({ variables }: Operation, field: Selected): boolean {
  const isValue = (type: GraphQLInputType | undefined) =>
    isNonNullType(type) && isLeafType(getNamedType(type))
  return [...descendants([field])].every(({ ownUses }) =>
    ownUses.every(({ name, form }) => form !== 'other' && isValue(variables.typeOf(name))),
  )
}

function typeFaultOf({ database }: Engine, statement: Statement) {
  const { takes, needs } = statement
  const sets = Object.fromEntries(
    [...Object.keys(takes ?? {}), ...(needs ? [needs] : [])].map((name) => [
      name,
      { inline: '[]', carried: [] },
    ]),
  )
  // Statements that lock rows by key are given those as they run, and have no expression.
  if (statement.onlyWaits) return undefined
  const use = {
    statement,
    values: [],
    keys: [],
    exports: new Map(),
    sets,
    rowsLeft: undefined,
    carry: undefined,
  }
  return typeFault(database.sql, variantFor(use, false, undefined, database.statements).compiled)
}
