import {
  GraphQLError,
  type GraphQLField,
  type GraphQLSchema,
  isObjectType,
  responsePathAsArray,
} from 'graphql'
import { overridden } from '../../locking/fetch-plan.ts'
import { bindingOf } from '../../transaction/api/binding.ts'
import { handleOf } from '../../transaction/api/handle.ts'
import { Row } from '../../transaction/rows/row.ts'
import { parseFieldLock } from '../arguments/lock.ts'
import { directivesNamed } from '../plan/selected.ts'
import { hasCustomResolver, roleOf } from '../schema/roles.ts'
import { RUN, type Run } from './run.ts'

const adapted = new WeakSet<object>()
const deliberate = new WeakSet<GraphQLError>()

/** True for a `GraphQLError` that a resolver threw, as opposed to one with which GraphQL reports a bad value. */
export function isDeliberate(error: unknown): error is GraphQLError {
  return error instanceof GraphQLError && deliberate.has(error)
}

function noted<T>(outcome: T): T {
  if (outcome instanceof GraphQLError) deliberate.add(outcome)
  return outcome
}

function rethrow(error: unknown): never {
  throw noted(error)
}

/** Gives each custom resolver its parent as a plain row, and the plan of the client's `@lock`. */
export function adaptCustomResolvers(schema: GraphQLSchema): void {
  for (const type of Object.values(schema.getTypeMap())) {
    if (!isObjectType(type) || type.name.startsWith('__')) continue
    for (const field of Object.values(type.getFields()))
      if (!roleOf(field) && !adapted.has(field)) adapt(field)
  }
}

function adapt(field: GraphQLField<unknown, { [RUN]?: Run }>): void {
  const { resolve } = field
  if (!resolve) return
  const repeatable =
    field.extensions.repeatable === true || !hasCustomResolver(field as GraphQLField<unknown, unknown>)
  adapted.add(field)
  field.resolve = (source, args, context, info) => {
    const run = context?.[RUN]
    if (!run) return resolve(source, args, context, info)
    const { tx } = run
    if (!repeatable) run.forbidRepeat()
    const own = parseFieldLock(
      info.schema,
      tx.engine.levels,
      directivesNamed(info.fieldNodes, 'lock'),
      run.variables.values,
    )
    let seen = context
    if (own) {
      const origin = { path: responsePathAsArray(info.path).map(String) }
      const options = {
        plan: overridden(tx.fetchPlan, own),
        skipLocked: own.skipLocked,
        origin,
        isLive: () => run.live,
      }
      seen = Object.setPrototypeOf({ ...context, tx: handleOf(tx, options) }, context)
    }
    try {
      const parent =
        source instanceof Row ? bindingOf(tx.engine.catalog, source.table).expose(source) : source
      const value = resolve(parent, args, seen, info)
      return value instanceof Promise ? value.then(noted, rethrow) : noted(value)
    } catch (error) {
      return rethrow(error)
    }
  }
}
