import { type Column, hasKey, type Table, uniqueKeyOf } from '../catalog/model.ts'
import type { Checks, Condition, Strength } from '../database/sql/spec.ts'
import { Bound } from '../database/sql/statement.ts'
import { NONE } from '../locking/manager.ts'
import type { Plan } from '../locking/plan.ts'
import { unsupportedLock } from '../support/errors.ts'
import { acquireSelection } from './acquire.ts'
import { requireAllowed } from './failures.ts'
import { requireLockable, requireOrder } from './lockable.ts'
import { keyOf, Row, withKey } from './row.ts'
import { lookUp, planForLoad } from './rules.ts'
import { both, deadlineFor, lockClause, perParentOf, type Selection, selectSpec } from './selection.ts'
import type { Batch, Origin, Step } from './step.ts'
import type { Transaction } from './transaction.ts'
import { isColumnOnly, versionChecks } from './version-checks.ts'

export interface Read {
  table: Table
  /** Starting with the key. */
  columns: Column[]
  selection: Selection
  plan: Plan
  origin?: Origin | undefined
  reason?: string | undefined
  skipLocked?: boolean | undefined
  /** Finding no row is a failure. */
  mustFind?: boolean
  require?: Condition | undefined
  expectVersion?: string | undefined
  /** The version found becomes the one that is checked. */
  refresh?: boolean | undefined
  /** The commit is on its way, so a row that it would check is locked and checked as it is read. */
  atCommit?: boolean
  /** Its row is locked already, so it cannot wait for it. */
  claimed?: boolean
  /** Each of its parents names one row, by a unique key. */
  byKey?: boolean
  /** It could return more rows than a transaction may meet. */
  capped?: boolean
  /** The reply has cursors that point at its rows. */
  givesCursors?: boolean
}

/** The row lock that a read takes. */
export function strengthOf(
  tx: Transaction,
  { table, plan, atCommit, expectVersion }: Omit<Read, 'selection'>,
): Strength | undefined {
  if (!hasKey(table)) return undefined
  const { rowLock, checkVersion, raiseVersion } = tx.engine.levels.policy(plan.read)
  if (!atCommit) return rowLock
  if (raiseVersion) return 'exclusive'
  return rowLock ?? (checkVersion || expectVersion !== undefined ? 'shared' : undefined)
}

/** Rule 6: a level raises no version of a row that is held at a higher level which does not. */
function mayHoldHigher({ engine, memory, queue }: Transaction, table: Table, level: number): boolean {
  const outranks = (other: number) => other > level && !engine.levels.policy(other).raiseVersion
  if (!Object.values(engine.levels.byName).some(outranks)) return false
  return (
    memory.of(table).some((row) => outranks(row.level)) ||
    queue.waiting.some(({ plan }) => plan.table === table && outranks(plan.looksUp?.read ?? NONE))
  )
}

/** Limits a statement to the rows that the transaction may still meet, counting the batch's other such. */
export function rowCap(tx: Transaction, batch: Batch): Checks {
  return { atMost: new Bound(String(tx.rowsLeft)), alongside: batch.rowSet([], batch.capped) }
}

/** Queues a look-up. Its row lock, if it takes one, is taken by the statement that reads the row. */
export async function read(tx: Transaction, request: Read): Promise<Step> {
  const { table, columns, plan, origin, expectVersion, refresh, capped } = request
  const { levels, manager, log, limits } = tx.engine
  const level = hasKey(table) ? plan.read : NONE
  const policy = levels.policy(level)
  const strength = strengthOf(tx, request)
  let { selection } = request
  const { key, parents } = selection
  if (level !== NONE) tx.requireWritable('A lock')
  if (levels.takesEffect(level) || expectVersion !== undefined) requireAllowed(table, 'lock')
  if (policy.rowLock && tx.optimistic && !tx.hasEffects) log.beganForLock({ table: table.label })
  tx.hasEffects ||= strength !== undefined
  if (manager.acquire && levels.takesEffect(level)) {
    const held = await acquireSelection(tx, selection, {
      table,
      levelOf: () => level,
      timeout: plan.timeout,
      origin,
    })
    selection = { ...selection, where: both(selection.where, held) }
  }
  const raiseInDoubt = policy.raiseVersion && mayHoldHigher(tx, table, level)
  const checksNow = Boolean(request.atCommit) && policy.checkVersion && !refresh
  const mustFind = request.mustFind || expectVersion !== undefined
  const named = key !== undefined || request.byKey
  const lockable = strength && named ? requireLockable(tx, request, selection, strength) : undefined
  const unmoved = strength && requireOrder(tx, request, selection, strength)
  const keyColumns = named && !parents?.only && (key?.columns ?? parents?.to)
  const single = keyColumns && uniqueKeyOf(table, keyColumns)?.mayRepeat ? true : undefined

  const step = tx.queue.add({
    table,
    columns,
    origin,
    reason: request.reason,
    key: key ?? (mustFind && parents ? { columns: parents.to, cells: [] } : undefined),
    timeout: plan.timeout,
    deadline: key && strength && !request.claimed ? deadlineFor(plan.timeout, 1) : undefined,
    locks: strength,
    claims: key && [key],
    looksUp: hasKey(table) ? plan : undefined,
    capped,
    asked: {
      expectVersion,
      vanished: (missing) => tx.vanished(table, missing, () => policy.checkVersion && !refresh),
    },
    render(batch) {
      const spec = selectSpec(table, columns, selection, batch)
      if (!spec) return undefined
      const guard = {
        table,
        key,
        expectVersion,
        checksKnown: () => checksNow,
        checksPending: checksNow && !request.claimed,
      }
      const versions =
        checksNow || expectVersion !== undefined ? versionChecks(tx.memory, batch, guard) : undefined
      spec.lock =
        strength && lockClause(strength, plan.timeout, request.skipLocked && policy.rowLock !== undefined)
      spec.unversioned = (tx.readOnly && !tx.shown.has(table)) || undefined
      spec.require = request.require
      spec.unmoved = unmoved
      spec.checks = {
        ...versions,
        lockable,
        single,
        found: mustFind || undefined,
        ...(capped && rowCap(tx, batch)),
      }
      if (capped && parents) spec.cap = limits.rowsPerTransaction + 1
      if (capped && !parents) spec.limit ??= limits.rowsPerTransaction + 1
      return spec
    },
    answered(rows) {
      if (!hasKey(table) || tx.readOnly) return
      for (const row of rows) remember(tx, row, request, strength !== undefined)
    },
  })
  // What later statements check depends on this answer.
  const owesLater =
    !request.atCommit && (policy.checkVersion || policy.raiseVersion || expectVersion !== undefined)
  if (owesLater || raiseInDoubt) tx.duesPending = true
  if (refresh && tx.memory.size > 0) await tx.send()
  return step
}

function remember(
  tx: Transaction,
  row: Row,
  { plan, selection, refresh, expectVersion }: Read,
  locked: boolean,
): void {
  const { memory } = tx
  const { table } = row
  const met = memory.meet(row, selection.key)
  if (locked) met.lockedAt(row.version)
  const remembered = lookUp(memory, tx.engine.levels, row, plan)
  if (selection.key) memory.alias(selection.key, remembered)
  // A later write may name the row by any key that has been read with it.
  for (const { columns } of remembered.heldAt || tx.ended ? [] : table.uniqueKeys) {
    const cells = columns.map((column) => row.cell(column) ?? null)
    if (!cells.includes(null)) memory.alias({ columns, cells }, remembered)
  }
  if (refresh) {
    remembered.seen = row.version
    remembered.verified = remembered.heldAt !== undefined
  }
  if (expectVersion !== undefined && !remembered.heldAt) {
    remembered.expected ??= isColumnOnly(table, expectVersion) ? row.version : expectVersion
    memory.unclaimed.add(remembered)
    memory.unchecked.add(remembered)
  }
  row.level = remembered.level
}

/** Queues a count, which locks nothing. With `beyond`, it only asks whether there are more rows than that. */
export function count(
  tx: Transaction,
  request: Pick<Read, 'table' | 'selection' | 'plan' | 'origin'>,
  beyond?: number,
): Step {
  const { table, selection, plan, origin } = request
  const { where, parents } = selection
  return tx.queue.add({
    table,
    columns: [],
    origin,
    timeout: plan.timeout,
    reason: beyond === undefined ? 'counts rows' : 'looks for another page',
    render(batch) {
      const perParent = parents && perParentOf(parents, batch)
      if (parents && !perParent) return undefined
      const skipped = beyond === undefined ? undefined : new Bound(String(beyond))
      return { kind: 'count', table, columns: [], where, perParent, beyond: skipped }
    },
  })
}

/** Reads more columns of a row, and returns it with all that it has now. It keeps the version it came with. */
export async function loadColumns(tx: Transaction, row: Row, more: Column[], current: Plan): Promise<Row> {
  const { table } = row
  const plan = planForLoad(tx.memory.peek(row), current)
  const selection = { key: keyOf(row) }
  const step = await read(tx, {
    table,
    columns: withKey(table, more),
    selection,
    plan,
    mustFind: true,
    reason: 'rule 1',
  })
  await tx.send()
  const columns = withKey(table, [...row.columns, ...more])
  const cells = columns.map((column) => (more.includes(column) ? step.rows[0] : row)?.cell(column) ?? null)
  const loaded = new Row(table, columns, [row.version, ...cells])
  loaded.remembered = row.remembered
  loaded.writesBefore = row.writesBefore
  loaded.level = step.rows[0]?.level ?? row.level
  return loaded
}

export function checkSkipLocked(tx: Transaction, plan: Plan): void {
  const { levels, manager } = tx.engine
  if (levels.policy(plan.read).rowLock || !levels.locksAnything) return
  throw unsupportedLock(
    `skipLocked needs a row lock, and the ${manager.name} lock manager takes none at ${levels.nameOf(plan.read)}. ` +
      'Use a bulk write, which always locks, or a manager and level that lock rows.',
  )
}
