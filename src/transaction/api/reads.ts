import type { PgTable } from 'drizzle-orm/pg-core'
import { hasKey } from '../../catalog/model.ts'
import type { Sort } from '../../database/sql/spec.ts'
import { overridden } from '../../locking/plan.ts'
import { badInput, MisuseError, unsupportedLock } from '../../support/errors.ts'
import { notFound } from '../failures.ts'
import { checkSkipLocked, loadColumns, type Read, read } from '../read.ts'
import { keyOf } from '../row.ts'
import { withTieBreak } from '../selection.ts'
import type { Binding } from './binding.ts'
import { partialPlan } from './plans.ts'
import { answers, bind, only, requestFor, type Scope, source, type Values } from './scope.ts'
import type { FindOptions, PlanOptions, QueryOptions } from './types.ts'

export async function readRows(
  scope: Scope,
  binding: Binding,
  request: Partial<Read> & Pick<Read, 'plan' | 'selection'>,
): Promise<Values[]> {
  const { tx } = scope
  // Whoever gets the row may show its version.
  if (tx.readOnly) tx.shown.add(binding.table, [], [])
  return answers(scope, binding, [await read(tx, { ...requestFor(scope, binding), ...request })])
}

function lookUp(
  scope: Scope,
  binding: Binding,
  options: FindOptions<string>,
): Pick<Read, 'plan' | 'columns'> {
  const own = partialPlan(scope.tx.engine.levels, options)
  if (own.read && !hasKey(binding.table))
    throw unsupportedLock(`${binding.table.label} has no key, so it cannot be locked.`)
  return { plan: overridden(scope.plan, own), columns: requestFor(scope, binding, options.columns).columns }
}

export async function find(
  scope: Scope,
  table: PgTable,
  key: Values,
  options: FindOptions<string> = {},
): Promise<Values | undefined> {
  const binding = bind(scope, table)
  const selection = { key: binding.key(key) }
  return (await readRows(scope, binding, { selection, ...lookUp(scope, binding, options) }))[0]
}

export async function get(
  scope: Scope,
  table: PgTable,
  key: Values,
  options?: FindOptions<string>,
): Promise<Values> {
  const found = await find(scope, table, key, options)
  if (found) return found
  const binding = bind(scope, table)
  throw notFound(binding.table, binding.key(key))
}

export async function query(
  scope: Scope,
  table: PgTable,
  options: QueryOptions<PgTable, string> = {},
): Promise<Values[]> {
  const binding = bind(scope, table)
  const { where, orderBy = [], limit, skipLocked = scope.skipLocked } = options
  if (limit !== undefined && !(Number.isSafeInteger(limit) && limit >= 0))
    throw badInput('limit must be a whole number, 0 or more.')
  const sorts = orderBy
    .flatMap((each) => Object.entries(each))
    .map(([name, direction]): Sort => {
      if (direction !== 'asc' && direction !== 'desc')
        throw new MisuseError(`orderBy.${name} must be 'asc' or 'desc'.`)
      return { column: binding.property(name).column, descending: direction === 'desc' }
    })
  const request = lookUp(scope, binding, options)
  if (skipLocked) checkSkipLocked(scope.tx, request.plan)
  const selection = {
    where: where && { op: 'drizzle' as const, sql: where },
    order: withTieBreak(binding.table, sorts),
    limit,
  }
  return readRows(scope, binding, { ...request, selection, skipLocked, capped: true })
}

export async function load(scope: Scope, object: object, names: readonly string[]): Promise<Values> {
  const { row, binding } = source(scope, object)
  return binding.expose(await loadColumns(scope.tx, row, binding.columns(names), scope.plan))
}

export async function refresh(scope: Scope, object: object, options: PlanOptions = {}): Promise<Values> {
  const { row, binding } = source(scope, object)
  const request = { selection: { key: keyOf(row) }, mustFind: true, refresh: true }
  return only(binding, await readRows(scope, binding, { ...lookUp(scope, binding, options), ...request }))
}
