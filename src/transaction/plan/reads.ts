import { type Column, hasKey, uniqueKeyOf } from '../../catalog/model.ts'
import { reachesOut } from '../../database/sql/condition.ts'
import type { Condition, Strength } from '../../database/sql/spec.ts'
import type { FetchPlan } from '../../locking/fetch-plan.ts'
import { NONE } from '../../locking/manager.ts'
import { unsupportedLock } from '../../support/errors.ts'
import type { RowKey } from '../rows/key.ts'
import { type Locking, planAcquire, planLockAhead, planOrderWait, planPolicyWait } from './locks.ts'
import { type Planner, requireAllowed } from './planner.ts'
import { guardChecks, lockClause, perParentOf, type Selection, selectSpec, takesOf } from './selection.ts'
import { fixed, type Input, type LockRequest, parameter, type Statement } from './steps.ts'

export interface Read extends Locking {
  /** Starting with the key. */
  columns: Column[]
  reason?: string | undefined
  /** Finding no row is a failure. */
  mustFind?: boolean
  require?: Condition | undefined
  expectVersion?: Input<string> | undefined
  /** The version found becomes the one that is checked. */
  refresh?: boolean | undefined
  /** The commit is on its way, so a row that it would check is locked and checked as it is read. */
  atCommit?: boolean
  /** Each of its parents names one row, by a unique key. */
  byKey?: boolean
  /** Whether it could return more rows than a transaction may meet. */
  capped?: Input<boolean>
  /** Nobody will look at the versions of its rows. */
  unversioned?: boolean
}

/** The row lock that a read takes. */
function strengthOf(
  { levels }: Planner,
  { table, plan, atCommit, expectVersion }: Read,
): Strength | undefined {
  if (!hasKey(table)) return undefined
  const { rowLock, checkVersion, raiseVersion } = levels.policy(plan.read)
  if (!atCommit) return rowLock
  if (raiseVersion) return 'exclusive'
  return rowLock ?? (checkVersion || expectVersion ? 'shared' : undefined)
}

/** The lock that has to come before a read of these keys, if it takes one. */
export function locksForRead(planner: Planner, read: Read, keys: Input<RowKey[]>): LockRequest[] {
  const { table, plan, origin, reason } = read
  const strength = strengthOf(planner, read)
  const elsewhere = planner.manager.acquire && planner.levels.takesEffect(plan.read)
  return strength || elsewhere
    ? [{ table, keys, strength, timeout: plan.timeout, origin, reason, levelOf: () => plan.read }]
    : []
}

/** Plans a look-up. Its row lock, if it takes one, is taken by the statement that reads the row. */
export function planRead(planner: Planner, read: Read, wanted: Selection): Statement {
  const { table, columns, plan, origin, expectVersion, refresh = false, atCommit = false, lockedFirst } = read
  const { levels, manager, limits, situation } = planner
  const { key, parents } = wanted
  const { timeout } = plan
  const level = hasKey(table) ? plan.read : NONE
  const policy = levels.policy(level)
  const strength = strengthOf(planner, read)
  if (level !== NONE) planner.requireWritable('A lock')
  if (levels.takesEffect(level) || expectVersion) requireAllowed(table, 'lock')

  const acquires = manager.acquire && levels.takesEffect(level)
  let selection = acquires
    ? planAcquire(planner, wanted, { table, levelOf: () => level, timeout, origin })
    : wanted
  const keyColumns = key?.columns ?? (read.byKey ? parents?.to : undefined)
  const lockable = strength && keyColumns && planPolicyWait(planner, read, selection, strength)
  const unmoved = strength && planOrderWait(planner, read, selection, strength)
  const skipLocked = read.skipLocked && policy.rowLock !== undefined
  const seesOthers =
    reachesOut(wanted.where) || reachesOut(read.require) || columns.some(({ sees }) => sees?.length)
  if (strength && seesOthers && !lockedFirst && !lockable)
    selection = planLockAhead(planner, { ...read, skipLocked }, selection, strength)
  const single = keyColumns && !parents?.only && uniqueKeyOf(table, keyColumns)?.mayRepeat !== undefined
  const found = read.mustFind || expectVersion !== undefined
  const checks = policy.checkVersion && !refresh
  const checksNow = checks && atCommit
  const most = limits.rowsPerTransaction + 1

  const statement = planner.statement({
    table,
    columns,
    origin,
    timeout,
    reason: read.reason,
    key: key?.value ?? (found && parents ? fixed({ columns: parents.to, cells: [] }) : undefined),
    takes: takesOf(selection),
    guard:
      checksNow || expectVersion ? { known: () => checksNow, pending: checksNow && !lockedFirst } : undefined,
    capped: read.capped,
    locks: strength,
    onlyWaits: key && strength && !lockedFirst,
    looksUp: hasKey(table) ? plan : undefined,
    effect: hasKey(table) && !situation.readOnly ? { kind: 'lookedUp', plan, refresh, atCommit } : undefined,
    expectVersion,
    missesAsConflict: () => checks,
    spec: (shape) => ({
      ...selectSpec(table, columns, selection, shape),
      ...(shape.capped && (parents ? { cap: most } : { limit: selection.limit ?? most })),
      lock: strength && lockClause(strength, timeout, skipLocked),
      unversioned: read.unversioned,
      require: read.require,
      unmoved,
      checks: { ...guardChecks(shape, expectVersion), lockable, single, found },
    }),
  })
  if (refresh) planner.steps.push({ kind: 'send', ifRemembered: true, origin })
  return statement
}

/** Plans the reads of rows that have been locked first: a statement for each of the unique keys in use. */
export function planReadByKeys(
  planner: Planner,
  read: Read,
  keys: Input<RowKey[]>,
  kinds: Column[][],
): Statement[] {
  return kinds.map((columns) => {
    const rows: Input<RowKey['cells'][]> = (values) =>
      keys(values)
        .filter((key) => key.columns === columns)
        .map((key) => key.cells)
    const parents = { from: columns, to: columns, rows }
    return planRead(planner, { ...read, mustFind: true, lockedFirst: true, byKey: true }, { parents })
  })
}

export const kindsOf = (keys: RowKey[]) => [...new Set(keys.map((key) => key.columns))]

/**
 * Plans a count, and any other aggregates in `columns`. It locks nothing. With `beyond`, it only asks whether there
 * are more rows than that.
 */
export function planCount(
  planner: Planner,
  { table, plan, origin }: Locking,
  selection: Selection,
  { beyond, columns = [] }: { beyond?: Input<number>; columns?: Column[] },
): Statement {
  return planner.statement({
    table,
    columns,
    origin,
    timeout: plan.timeout,
    reason: beyond ? 'looks for another page' : 'counts rows',
    takes: takesOf(selection),
    spec: (shape) => ({
      kind: 'count',
      table,
      columns,
      where: selection.where,
      perParent: perParentOf(selection, shape),
      beyond: beyond && parameter((values) => String(beyond(values))),
    }),
  })
}

export function checkSkipLocked({ levels, manager }: Planner, plan: FetchPlan): void {
  if (levels.policy(plan.read).rowLock || !levels.locksAnything) return
  throw unsupportedLock(
    `skipLocked needs a row lock, and the ${manager.name} lock manager takes none at ${levels.nameOf(plan.read)}. ` +
      'Use a bulk write, which always locks, or a manager and level that lock rows.',
  )
}
