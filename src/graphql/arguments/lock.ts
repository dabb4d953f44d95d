import { type DirectiveNode, type GraphQLSchema, getArgumentValues } from 'graphql'
import type { FetchPlan } from '../../locking/fetch-plan.ts'
import type { Levels } from '../../locking/levels.ts'
import { WRITE } from '../../locking/manager.ts'
import { badInput } from '../../support/errors.ts'
import type { Isolation } from '../../support/settings.ts'
import { partialPlan } from '../../transaction/api/plans.ts'
import type { PlanOptions } from '../../transaction/api/types.ts'
import type { Arguments, Variables } from './binder.ts'
import { parseCount } from './values.ts'

export interface Lock extends Partial<FetchPlan> {
  skipLocked?: boolean | undefined
}

/** `named` says that some selection gave a `mode`. */
export type FieldLock = Lock & { named: boolean }

function argumentsOf(schema: GraphQLSchema, node: DirectiveNode, variables: Variables): Arguments {
  const directive = schema.getDirective(node.name.value)
  return directive ? getArgumentValues(directive, node, variables) : {}
}

export function parseLock(
  schema: GraphQLSchema,
  levels: Levels,
  node: DirectiveNode,
  variables: Variables,
): Lock {
  const args = argumentsOf(schema, node, variables)
  return {
    ...partialPlan(levels, args as PlanOptions),
    skipLocked: (args.skipLocked ?? undefined) as boolean | undefined,
  }
}

/** Selections of one field merge, and so do their locks: into the highest levels and the shortest wait. */
export function parseFieldLock(
  schema: GraphQLSchema,
  levels: Levels,
  nodes: DirectiveNode[],
  variables: Variables,
): FieldLock | undefined {
  if (nodes.length === 0) return undefined
  const locks = nodes.map((node) => parseLock(schema, levels, node, variables))
  const given = (values: (number | undefined)[]) => values.filter((value) => value !== undefined)
  const writes = given(locks.map((lock) => lock.write))
  const timeouts = given(locks.map((lock) => lock.timeout))
  const bounded = timeouts.filter((timeout) => timeout >= 0)
  const skips = new Set(locks.map((lock) => lock.skipLocked))
  if (skips.has(true) && skips.has(false))
    throw badInput('Two selections of one field disagree on skipLocked. Give one an alias.')
  return {
    read: Math.max(...locks.map((lock) => lock.read ?? WRITE)),
    named: locks.some((lock) => lock.read !== undefined),
    write: writes.length > 0 ? Math.max(...writes) : undefined,
    timeout: bounded.length > 0 ? Math.min(...bounded) : timeouts[0],
    skipLocked: skips.has(true) || (skips.has(false) ? false : undefined),
  }
}

export interface TransactionArguments {
  optimistic?: boolean | undefined
  isolation?: Isolation | undefined
  retries?: number | undefined
}

export function parseTransaction(
  schema: GraphQLSchema,
  node: DirectiveNode,
  variables: Variables,
): TransactionArguments {
  const { optimistic, isolation, retries } = argumentsOf(schema, node, variables)
  return {
    optimistic: typeof optimistic === 'boolean' ? optimistic : undefined,
    isolation:
      typeof isolation === 'string' ? (isolation.toLowerCase().replace('_', ' ') as Isolation) : undefined,
    retries: parseCount(retries, 'retries'),
  }
}
