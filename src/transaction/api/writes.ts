import type { PgTable } from 'drizzle-orm/pg-core'
import type { Assignment } from '../../database/sql/spec.ts'
import { Bound } from '../../database/sql/statement.ts'
import { overridden } from '../../locking/plan.ts'
import { insert as queueInsert } from '../insert.ts'
import { keyOf } from '../row.ts'
import { isCurrent, outdatedVersion } from '../shown.ts'
import { change } from '../write.ts'
import { checkedTimeout, checkedVersion } from './plans.ts'
import { answers, bind, keyed, only, requestFor, type Scope, source, type Values } from './scope.ts'
import type { WriteOptions } from './types.ts'

export async function insert(
  scope: Scope,
  table: PgTable,
  values: Values | Values[],
): Promise<Values | Values[]> {
  const binding = keyed(bind(scope, table))
  const rows = [values].flat().map((each) => binding.cells(each, 'insert'))
  const steps = await queueInsert(scope.tx, { ...requestFor(scope, binding), plan: { ...scope.plan } }, rows)
  const inserted = await answers(scope, binding, steps)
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
    ([column, cell]): Assignment => ({ column, op: 'set', value: new Bound(cell) }),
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
  const detached = row.remembered === undefined || tx.memory.peek(row) !== row.remembered
  const version = isCurrent(row, row.columns) ? row.version : outdatedVersion(row)
  const steps = await change(tx, {
    ...requestFor(scope, binding),
    kind,
    plan: overridden(scope.plan, { timeout: checkedTimeout(options.timeout) }),
    selection: { key: keyOf(row) },
    assignments,
    expectVersion: checkedVersion(options) ?? (detached ? version : undefined),
  })
  return only(binding, await answers(scope, binding, steps))
}
