import type { Table } from '../../catalog/model.ts'
import { reachesOut } from '../../database/sql/condition.ts'
import type { Condition, Strength } from '../../database/sql/spec.ts'
import type { FetchPlan } from '../../locking/fetch-plan.ts'
import { groupBy } from '../../support/group-by.ts'
import type { Planner } from './planner.ts'
import { both, keyOrder, lockClause, matchingKeys, type Selection, selectSpec, takesOf } from './selection.ts'
import {
  type Acquisition,
  fixed,
  type LockRequest,
  type Loop,
  type Origin,
  parameter,
  type Shape,
  type Statement,
  statementOf,
} from './steps.ts'

/** Statements that only lock or find rows, ahead of those that read or write them. */

export function inTableOrder(requests: LockRequest[]): LockRequest[][] {
  return [...groupBy(requests, ({ table }) => table)]
    .sort(([a], [b]) => a.rank - b.rank)
    .map(([, own]) => own)
}

export function planLocks(
  planner: Planner,
  requests: LockRequest[],
  atCommit?: 'lock' | 'check',
  loops: Loop[] = [],
): void {
  if (requests.length > 0 || atCommit || loops.length > 0)
    planner.steps.push({ kind: 'lock', byTable: inTableOrder(requests), atCommit, loops })
}

/** Locks the keys that it is sent with. With `only`, just the one among them that is row number `nth` of `order`. */
export function lockStatement(
  request: LockRequest,
  strength: Strength,
  only?: { order: Statement; nth: number },
): Statement {
  const { table, timeout, origin, reason } = request
  const isNth = ({ sets: { rows } }: Shape): Condition | undefined =>
    only &&
    rows && { op: 'among', columns: table.key, from: 1, rows, nth: parameter(fixed(String(only.nth))) }
  return statementOf({
    table,
    timeout,
    origin,
    reason: `locked first, in the global order; ${reason}`,
    takes: only && { rows: { statements: [only.order] } },
    locks: strength,
    onlyWaits: true,
    effect: { kind: 'locked' },
    spec: (shape) => ({
      kind: 'select',
      table,
      columns: table.key,
      where: both(matchingKeys(shape.keys), isNth(shape)),
      order: shape.keys.length > 1 ? keyOrder(table) : undefined,
      anyOrder: true,
      lock: lockClause(strength, timeout),
    }),
  })
}

/** Says which rows its keys name, and in which order, where the gateway cannot tell. */
export function orderStatement({ table, timeout, origin }: LockRequest): Statement {
  return statementOf({
    table,
    timeout,
    origin,
    reason: 'puts the rows named by key in the global order',
    spec: ({ keys }) => ({
      kind: 'select',
      table,
      columns: table.key,
      where: matchingKeys(keys),
      order: keyOrder(table),
    }),
  })
}

/** A manager that locks elsewhere needs keys, so the rows are found first. The selection returned keeps to them. */
export function planAcquire(planner: Planner, selection: Selection, wanted: Acquisition): Selection {
  const { table, timeout, origin } = wanted
  const probe = statementOf({
    table,
    timeout,
    origin,
    reason: 'finds the keys for the lock manager',
    takes: takesOf(selection),
    spec: (shape) => selectSpec(table, table.key, selection, shape),
  })
  planner.steps.push({ kind: 'acquire', probe, ...wanted })
  return within(selection, probe)
}

const within = (selection: Selection, found: Statement): Selection => ({
  ...selection,
  offset: undefined,
  acquired: { statements: [found] },
})

export interface Locking {
  table: Table
  plan: FetchPlan
  origin?: Origin | undefined
  /** It names its rows by key, and a lock request has locked them already. */
  lockedFirst?: boolean | undefined
  skipLocked?: boolean | undefined
  /** The reply has cursors that point at its rows. */
  givesCursors?: boolean | undefined
}

/**
 * An UPDATE policy hides rows from a row lock without an error. So a statement that locks rows named by key
 * checks that it got all that the role can see: this returns its `Checks.lockable`.
 *
 * A row that is deleted during the wait for its lock is still visible to the statement that waited, and would
 * fail that check. So the waiting is left to a statement before it.
 */
export function planPolicyWait(
  planner: Planner,
  request: Locking,
  selection: Selection,
  strength: Strength,
): boolean {
  if (!request.table.rowSecurity || request.skipLocked) return false
  if (!request.lockedFirst) planWait(planner, request, selection, strength, 'policy')
  return true
}

/**
 * A statement that waits for its rows goes by the order that they had before the wait, in which a rival may
 * have moved some. So the waiting is left to a statement before it, and it picks its first rows afresh. This
 * returns its `SelectSpec.unmoved`, for a row that moves even then.
 *
 * Rows seldom move in the order of their key, or without a wait. That matters only to a cursor, which would
 * skip the rows in between.
 */
export function planOrderWait(
  planner: Planner,
  request: Locking,
  selection: Selection,
  strength: Strength,
): boolean {
  const { table, skipLocked, givesCursors } = request
  const { order, limit } = selection
  if (!order || !limit) return false
  if (!givesCursors && (skipLocked || order.every(({ column }) => table.key.includes(column)))) return false
  if (!skipLocked) planWait(planner, request, selection, strength, 'order')
  return true
}

/**
 * After a wait for a row, PostgreSQL tests a filter again on that row alone, and a subquery in it still sees the
 * other rows as they were. So if a statement picks its first rows by such a filter, one before it does the waiting.
 */
export function planFilterWait(
  planner: Planner,
  request: Locking,
  selection: Selection,
  strength: Strength,
): void {
  if (selection.limit && !request.skipLocked && reachesOut(selection.where))
    planWait(planner, request, selection, strength, 'otherRows')
}

/** Locks the rows ahead of a read that looks at other rows too, which then sees those as they are after the wait. */
export function planLockAhead(
  planner: Planner,
  request: Locking,
  selection: Selection,
  strength: Strength,
): Selection {
  planFilterWait(planner, request, selection, strength)
  const locked = planWait(planner, request, selection, strength, 'otherRows')
  return selection.key ? selection : within(selection, locked)
}

const WAITS = {
  policy: 'waits for rows that a policy may hide from the lock',
  order: 'waits for the first rows, which may move meanwhile',
  otherRows: 'locks the rows first, so that a later statement sees other rows as they are after the wait',
}

function planWait(
  planner: Planner,
  request: Locking,
  selection: Selection,
  strength: Strength,
  why: keyof typeof WAITS,
): Statement {
  const { table, origin, plan, skipLocked } = request
  return planner.statement({
    table,
    origin,
    timeout: plan.timeout,
    reason: WAITS[why],
    key: selection.key?.value,
    takes: takesOf(selection),
    locks: strength,
    onlyWaits: selection.key !== undefined,
    spec: (shape) => ({
      ...selectSpec(table, table.key, selection, shape),
      lock: lockClause(strength, plan.timeout, skipLocked),
      unmoved: why === 'order',
    }),
  })
}
