import type { PgTable } from 'drizzle-orm/pg-core'
import { type Column, hasKey } from '../../catalog/model.ts'
import type { Sort } from '../../database/sql/spec.ts'
import { overridden } from '../../locking/fetch-plan.ts'
import { badInput, MisuseError, unsupportedLock } from '../../support/errors.ts'
import { checkSkipLocked, planRead, type Read } from '../plan/reads.ts'
import { fixedKey, withTieBreak } from '../plan/selection.ts'
import { fixed } from '../plan/steps.ts'
import { notFound } from '../rows/errors.ts'
import { type RowKey, withKey } from '../rows/key.ts'
import { Row } from '../rows/row.ts'
import { planForLoad } from '../rows/rules.ts'
import type { Binding } from './binding.ts'
import { partialPlan } from './plans.ts'
import { bind, execute, objectsOf, only, requestFor, type Scope, source, type Values } from './scope.ts'
import type { FindOptions, PlanOptions, QueryOptions } from './types.ts'

export function readByKey(scope: Scope, binding: Binding, read: Read, key: RowKey): Promise<Values[]> {
  return objectsOf(scope, binding, (planner) => [planRead(planner, read, { key: fixedKey(key) })])
}

function readOf(scope: Scope, binding: Binding, options: FindOptions<string>): Read {
  const own = partialPlan(scope.tx.engine.levels, options)
  if (own.read && !hasKey(binding.table))
    throw unsupportedLock(`${binding.table.label} has no key, so it cannot be locked.`)
  return { ...requestFor(scope, binding, options.columns), plan: overridden(scope.plan, own) }
}

export async function find(
  scope: Scope,
  table: PgTable,
  key: Values,
  options: FindOptions<string> = {},
): Promise<Values | undefined> {
  const binding = bind(scope, table)
  const named = binding.key(key)
  return (await readByKey(scope, binding, readOf(scope, binding, options), named))[0]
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
  const read = { ...readOf(scope, binding, options), skipLocked, capped: fixed(true) }
  const selection = {
    where: where && { op: 'drizzle' as const, sql: where },
    order: withTieBreak(binding.table, sorts),
    limit,
  }
  return objectsOf(scope, binding, (planner) => {
    if (skipLocked) checkSkipLocked(planner, read.plan)
    return [planRead(planner, read, selection)]
  })
}

export async function load(scope: Scope, object: object, names: readonly string[]): Promise<Values> {
  const { row, binding } = source(scope, object)
  return binding.expose(await loadColumns(scope, row, binding.columns(names)))
}

/** Reads more columns of a row, and returns it with all that it has now. It keeps the version it came with. */
export async function loadColumns({ tx, plan }: Scope, row: Row, more: Column[]): Promise<Row> {
  const { table } = row
  const read = {
    table,
    columns: withKey(table, more),
    plan: planForLoad(tx.stateOf(row), plan),
    mustFind: true,
    reason: 'rule 1',
  }
  const [statement, frame] = await execute(tx, (planner) =>
    planRead(planner, read, { key: fixedKey(row.key) }),
  )
  const [found] = frame.rowsOf([statement])
  const columns = withKey(table, [...row.columns, ...more])
  const cells = columns.map((column) => (more.includes(column) ? found : row)?.cell(column) ?? null)
  const loaded = new Row(table, columns, [row.version, ...cells])
  loaded.state = row.state
  loaded.writesBefore = row.writesBefore
  loaded.level = found?.level ?? row.level
  return loaded
}

export async function refresh(scope: Scope, object: object, options: PlanOptions = {}): Promise<Values> {
  const { row, binding } = source(scope, object)
  const read = { ...readOf(scope, binding, options), mustFind: true, refresh: true }
  return only(binding, await readByKey(scope, binding, read, row.key))
}
