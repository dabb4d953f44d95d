import type { PgTable } from 'drizzle-orm/pg-core'
import type { Assignment } from '../../database/sql/spec.ts'
import { overridden } from '../../locking/fetch-plan.ts'
import { planInsert, splitRows } from '../plan/inserts.ts'
import { fixedKey } from '../plan/selection.ts'
import { fixed, parameter } from '../plan/steps.ts'
import { planChange } from '../plan/writes.ts'
import { checkedTimeout, checkedVersion } from './plans.ts'
import { bind, keyed, objectsOf, only, requestFor, type Scope, source, type Values } from './scope.ts'
import type { WriteOptions } from './types.ts'

export async function insert(
  scope: Scope,
  table: PgTable,
  values: Values | Values[],
): Promise<Values | Values[]> {
  const binding = keyed(bind(scope, table))
  const rows = [values].flat().map((each) => binding.cells(each, 'insert'))
  const groups = splitRows(binding.table, rows).map((group) => ({
    into: group.into,
    rows: fixed(group.rows),
    single: group.rows.length === 1,
  }))
  const inserted = await objectsOf(scope, binding, (planner) =>
    planInsert(planner, requestFor(scope, binding), groups),
  )
  return Array.isArray(values) ? inserted : only(binding, inserted)
}

export function update(
  scope: Scope,
  object: object,
  values: Values,
  options?: WriteOptions,
): Promise<Values> {
  const cells = [...source(scope, object).binding.cells(values, 'update')]
  const assignments = cells.map(
    ([column, cell]): Assignment => ({ column, op: 'set', value: parameter(fixed(cell)) }),
  )
  return write(scope, 'update', object, assignments, options)
}

export function remove(scope: Scope, object: object, options?: WriteOptions): Promise<Values> {
  return write(scope, 'delete', object, [], options)
}

async function write(
  scope: Scope,
  kind: 'update' | 'delete',
  object: object,
  assignments: Assignment[],
  options: WriteOptions = {},
): Promise<Values> {
  const { tx } = scope
  const { row, binding } = source(scope, object)
  // A row from an earlier transaction brings the version at which it was read.
  const detached = row.state === undefined || tx.stateOf(row) !== row.state
  const version = row.isCurrent(row.columns) ? row.version : row.outdatedVersion
  const change = {
    ...requestFor(scope, binding),
    kind,
    plan: overridden(scope.plan, { timeout: checkedTimeout(options.timeout) }),
    selection: { key: fixedKey(row.key) },
    assignments,
    expectVersion: checkedVersion(options) ?? (detached ? fixed(version) : undefined),
  }
  return only(binding, await objectsOf(scope, binding, (planner) => planChange(planner, change)))
}
