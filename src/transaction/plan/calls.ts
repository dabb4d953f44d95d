import type { SQL } from 'drizzle-orm'
import type { Column, SqlFunction, Table } from '../../catalog/model.ts'
import { NO_TABLE } from '../../catalog/virtual.ts'
import type { Condition } from '../../database/sql/spec.ts'
import type { Planner } from './planner.ts'
import { guardChecks, type Parents, selectSpec } from './selection.ts'
import { fixed, type Origin, type Statement } from './steps.ts'

/** Statements that compute values or call functions, and look no row up. */

/** Computes columns on one row that has no others. */
export function planValues(
  planner: Planner,
  columns: Column[],
  origin: Origin | undefined,
  reason: string,
): Statement {
  return planner.statement({
    table: NO_TABLE,
    columns,
    origin,
    reason,
    timeout: planner.situation.fetchPlan.timeout,
    spec: () => ({ kind: 'select', table: NO_TABLE, columns }),
  })
}

/** Computes columns of the rows that some writes have returned, as those writes and their triggers have left all. */
export function planAfterWrite(
  planner: Planner,
  table: Table,
  columns: Column[],
  writes: Statement[],
): Statement {
  const parents = { from: table.key, to: table.key, statements: writes }
  const { origin, timeout } = writes[0] as Statement
  return planner.statement({
    table,
    columns,
    origin,
    timeout,
    reason: 'computes what a write may have changed, which the write itself cannot see',
    takes: { parents },
    spec: (shape) => ({ ...selectSpec(table, columns, { parents }, shape), unversioned: true }),
  })
}

interface Request {
  call: SQL
  where: Condition | undefined
  columns: Column[]
  /** For a function that takes a row, the rows that it is called for. */
  parents: Parents | undefined
  timeout: number
  origin: Origin
}

/** Calls a function. A volatile one may write any row, as a trigger may. */
export function planCall(planner: Planner, called: SqlFunction, request: Request): Statement {
  const { call, where, columns, parents, timeout, origin } = request
  const { result: table, label, returnsSet } = called
  const volatile = called.volatile && !planner.situation.readOnly
  if (volatile)
    planner.steps.push({
      kind: 'beforeWrite',
      table,
      origin,
      target: undefined,
      sideEffects: true,
      locks: [],
      follows: undefined,
    })
  const most = planner.limits.rowsPerTransaction + 1
  return planner.statement({
    table,
    columns,
    origin,
    timeout,
    volatile,
    reason: `calls ${label}`,
    takes: parents && { parents },
    capped: fixed(returnsSet),
    spec: (shape) => ({
      ...selectSpec(table, columns, { parents, where }, shape),
      ...(shape.capped && (parents ? { cap: most } : { limit: most })),
      call,
      unversioned: true,
      checks: guardChecks(shape, undefined),
    }),
  })
}
