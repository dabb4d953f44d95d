import type { GraphQLSchema } from 'graphql'
import type { Planner } from '../../transaction/plan/planner.ts'
import type { Input, Origin, Values } from '../../transaction/plan/steps.ts'
import { type Arguments, type Binder, type Source, variablesIn } from '../arguments/binder.ts'
import type { Budget } from '../arguments/budget.ts'
import { type FieldLock, type Lock, parseFieldLock } from '../arguments/lock.ts'
import { Complexity, type Scope } from '../arguments/scope.ts'
import type { Handovers } from './handovers.ts'
import type { Selected } from './selected.ts'

/** What the plan of a segment reads of its request. */
export interface SegmentSource extends Source {
  budget: Budget
  /** Equal for all the transactions that a planner cannot tell apart. */
  situation: string
  /** Is told which root field is being planned, in case that fails. */
  frame: { origin: Origin | undefined }
}

/** Something that a run of a plan counts against the request's limits. The result is one of the run's values. */
export interface Charge {
  slot: number
  origin: Origin | undefined
  spend(budget: Budget, values: Values): unknown
}

interface Parts extends Pick<Scope, 'variables' | 'catalog' | 'isLent'> {
  planner: Planner
  binder: Binder<SegmentSource>
  schema: GraphQLSchema
  /** The operation's `@lock`. */
  lock: Lock | undefined
  /** The request ends with a commit. */
  commits: boolean
}

/** All that the planning of a field works with. */
export interface Context extends Parts {
  complexity: Complexity
  /** Absent below a custom resolver, where no export stays in the batch. */
  handovers: Handovers | undefined
  charges: Charge[]
  /** The request has one root field, with no relation below it, and commits. */
  alone: boolean
  /** Some field has used the operation's `skipLocked`. */
  skipsLocked: boolean
}

export const contextOf = (parts: Parts, [first]: Selected[]): Context => ({
  ...parts,
  complexity: new Complexity(first?.path.join() ?? ''),
  handovers: undefined,
  charges: [],
  alone: false,
  skipsLocked: false,
})

/** The arguments of a field. Their size is checked first, as any number of fields can use one large variable. */
export function argumentsOf({ binder }: Context, selected: Selected): Arguments {
  const {
    field,
    nodes: [node],
  } = selected
  const args = field && node ? binder.argumentsOf(field, node) : {}
  binder.each(args, (given, { budget }) => budget.size.add(selected, given as Arguments))
  return args
}

export function lockOf({ schema, planner, binder }: Context, { locks }: Selected): FieldLock | undefined {
  return parseFieldLock(schema, planner.levels, locks, binder.pin(locks.flatMap(variablesIn)))
}

/** Charges come after all the conditions of a plan, so that a plan which does not hold has counted nothing. */
export function charge<T>(
  { binder, charges }: Context,
  spend: (budget: Budget, values: Values) => T,
): Input<T> {
  const input = binder.input(() => undefined as T)
  const { source, values } = binder.current
  const slot = values.length - 1
  charges.push({ slot, origin: source.frame.origin, spend })
  values[slot] = spend(source.budget, values)
  return input
}

/** Why a field's rows are locked as they are, for a trace. */
export function reasonFor({ lock, planner }: Context, own: Lock | undefined, side: 'read' | 'write'): string {
  if (own) return '@lock on the field'
  if (lock?.[side] !== undefined) return '@lock on the operation'
  return planner.situation.optimistic
    ? 'an optimistic transaction starts at NONE'
    : `the configured ${side}LockLevel`
}
