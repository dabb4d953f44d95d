import { type Column, hasLooseKey, type Table, uniqueKeyOf } from '../../catalog/model.ts'
import { reachesOut } from '../../database/sql/condition.ts'
import type { Assignment, Checks, Condition, Strength } from '../../database/sql/spec.ts'
import type { RowState } from '../rows/row.ts'
import { levelForWrite } from '../rows/rules.ts'
import { type Locking, planAcquire, planFilterWait, planOrderWait, planPolicyWait } from './locks.ts'
import { type Planner, requireAllowed } from './planner.ts'
import {
  among,
  both,
  guardChecks,
  type Key,
  lockClause,
  matching,
  type Selection,
  selectSpec,
  takesOf,
} from './selection.ts'
import { checksMoved, planUnwritten, planWrite } from './side-effects.ts'
import { fixed, type Input, type LockRequest, parameter, type Shape, type Statement } from './steps.ts'

export interface Write extends Locking {
  /** To return, starting with the key. */
  columns: Column[]
  reason?: string | undefined
  /** It has a fetch plan of its own, and so counts as a look-up first. */
  looksUp?: boolean
}

/** A write of rows that may exist already. */
export interface Change extends Write {
  kind: 'update' | 'delete' | 'upsert'
  selection: Selection
  assignments: Assignment[]
  require?: Condition | undefined
  expectVersion?: Input<string> | undefined
  expectCount?: Input<number> | undefined
  /** It is the only field of a request that commits. */
  alone?: boolean
}

const strengthOf = ({ kind }: Change): Strength => (kind === 'delete' ? 'delete' : 'exclusive')

const setsKey = ({ table, assignments }: Change) =>
  assignments.some(({ column }) => table.key.includes(column))

function mayCascade({ kind, table, assignments }: Change): boolean {
  const inKey = ({ column }: Assignment) => table.uniqueKeys.some((key) => key.columns.includes(column))
  return table.cascades && (kind === 'delete' || assignments.some(inKey))
}

/** A claim of one job can lock its row as it writes it, if nothing else needs to know the version that the row had. */
function mayLockItself({ table, alone, skipLocked, selection }: Change): boolean {
  const isPlain =
    !reachesOut(selection.where) &&
    !table.mayRefuse &&
    !table.hasTriggers &&
    !table.distribution &&
    table.key.length === 1 &&
    !hasLooseKey(table) &&
    !keyMayRepeat(table)
  return Boolean(alone && skipLocked && selection.limit === 1 && isPlain && !table.key[0]?.type.viaDomain)
}

const keyMayRepeat = (table: Table) =>
  table.inherited || uniqueKeyOf(table, table.key)?.mayRepeat !== undefined

/** The highest level that a write takes on a row. */
function levelsOf({ plan, looksUp }: Write): (row: RowState | undefined) => number {
  return (row) => (looksUp ? Math.max(plan.read, row?.written ? 0 : plan.write) : levelForWrite(row, plan))
}

/** A write is checked against the version first seen if the transaction is optimistic, or the level says so. */
function checksOf(
  { levels, situation }: Planner,
  { plan, looksUp }: Write,
): (row: RowState | undefined) => boolean {
  const checks = (level: number) => levels.policy(level).checkVersion
  return (row) => {
    if (situation.optimistic || row?.needsCheck) return true
    return looksUp ? checks(plan.read) || checks(plan.write) : checks(levelForWrite(row, plan))
  }
}

export function lockForWrite(change: Change, { value }: Key): LockRequest {
  const { table, plan, origin } = change
  return {
    table,
    keys: (values) => [value(values)],
    strength: strengthOf(change),
    timeout: plan.timeout,
    origin,
    reason: 'a write locks its row under every manager',
    levelOf: levelsOf(change),
  }
}

/**
 * Plans the statement that locks the rows of a write and checks their versions. The write then goes to exactly
 * those rows, in their locked state. It is left out if the row is locked otherwise and has nothing to check.
 */
export function planLockForWrite(planner: Planner, change: Change): Statement {
  const { table, plan, origin, expectVersion, lockedFirst, looksUp } = change
  const { key } = change.selection
  const { timeout } = plan
  const strength = strengthOf(change)
  requireAllowed(table, change.kind)
  planner.requireWritable('A write')
  planner.steps.push({
    kind: 'beforeWrite',
    table,
    origin,
    target: { key: key?.value },
    sideEffects: table.hasTriggers || mayCascade(change),
    locks: key && !lockedFirst ? [lockForWrite(change, key)] : [],
    follows: planner.situation.optimistic || looksUp ? undefined : plan,
  })
  const selection = planner.manager.acquire
    ? planAcquire(planner, change.selection, { table, levelOf: levelsOf(change), timeout, origin })
    : change.selection
  const lockable = key && planPolicyWait(planner, change, selection, strength)
  const unmoved = planOrderWait(planner, change, selection, strength)
  if (!unmoved) planFilterWait(planner, change, selection, strength)
  const known = checksOf(planner, change)
  // An update meets the policies that a lock does, and reports them itself. A delete has other policies.
  const isNeeded =
    !(lockedFirst || mayLockItself(change)) ||
    (lockable && change.kind === 'delete') ||
    setsKey(change) ||
    selection.acquired
  return planner.statement({
    table,
    origin,
    timeout,
    reason: 'locks the rows to be written, and checks their versions',
    key: key?.value,
    takes: takesOf(selection),
    guard: { known, pending: !lockedFirst && known(undefined), optional: !isNeeded },
    capped: fixed(!key),
    locks: strength,
    onlyWaits: key && !lockedFirst,
    effect: { kind: 'locked' },
    expectVersion,
    spec: (shape) => ({
      ...selectSpec(table, table.key, selection, shape),
      limit: key ? undefined : Math.min(selection.limit ?? Infinity, planner.limits.rowsPerTransaction + 1),
      lock: lockClause(strength, timeout, change.skipLocked),
      unmoved,
      checks: { ...guardChecks(shape, expectVersion), lockable },
    }),
  })
}

/** Plans an update or a delete. Once they are answered, the first of the statements has all the rows. */
export function planChange(planner: Planner, change: Change & { kind: 'update' | 'delete' }): Statement[] {
  const { kind, table, columns, plan, assignments, require, expectCount, looksUp = false } = change
  const { key, where: filter } = change.selection
  const lock = planLockForWrite(planner, change)
  const filtersAgain = !key && (keyMayRepeat(table) || reachesOut(filter))
  const atMostOne = key
    ? !keyMayRepeat(table) && !uniqueKeyOf(table, key.columns)?.mayRepeat
    : change.selection.limit === 1
  const target = ({ sets: { rows } }: Shape) =>
    key && !rows ? matching(key) : both(among(table, rows, atMostOne), filtersAgain ? filter : undefined)
  const counts: Checks = {
    found: key && true,
    single: key && true,
    required: require,
    count: expectCount && parameter((values) => String(expectCount(values))),
  }
  const maySkip = kind === 'update' && table.skipsUpdates
  const changed = kind === 'delete' ? table.columns : assignments.map(({ column }) => column)
  const write = planWrite(planner, kind, {
    table,
    columns,
    origin: change.origin,
    timeout: plan.timeout,
    reason: change.reason,
    key: key?.value,
    takes: { rows: { statements: [lock] } },
    effect: { kind: 'written', plan, looksUp, changed, lock, setsKey: setsKey(change) },
    expectVersion: change.expectVersion,
    expectCount,
    missesAsConflict: checksOf(planner, change),
    spec(shape) {
      const { order = [] } = change.selection
      const firstFree = key || shape.sets.rows ? undefined : { order, strength: strengthOf(change) }
      const where = (firstFree && filter) ?? target(shape)
      const checks = {
        ...(maySkip ? { single: counts.single } : counts),
        target: where,
        within: filtersAgain ? shape.sets.rows : undefined,
        moved: kind === 'update' && checksMoved(table),
      }
      return { kind, table, columns, where, firstFree, require, assignments, checks }
    },
  })
  return maySkip ? [write, planUnwritten(planner, write, { target, assignments, checks: counts })] : [write]
}
