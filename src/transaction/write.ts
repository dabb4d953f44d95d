import { type Column, type Table, uniqueKeyOf } from '../catalog/model.ts'
import type { Assignment, Condition, Strength } from '../database/sql/spec.ts'
import { Bound } from '../database/sql/statement.ts'
import type { Plan } from '../locking/plan.ts'
import { acquireSelection } from './acquire.ts'
import type { Claim } from './claim.ts'
import { settleDues } from './dues.ts'
import { requireAllowed } from './failures.ts'
import { requireLockable, requireOrder } from './lockable.ts'
import type { Remembered } from './memory.ts'
import { rowCap } from './read.ts'
import { isCanonical, matching, type Row, type RowKey } from './row.ts'
import { hold, levelForWrite, lookUp } from './rules.ts'
import { among, both, deadlineFor, lockClause, type Selection, selectSpec } from './selection.ts'
import type { Batch, Origin, Step } from './step.ts'
import type { Transaction } from './transaction.ts'
import { checksMoved, queueUnwritten, queueWrite } from './uncertain-writes.ts'
import { versionChecks } from './version-checks.ts'

export interface Write {
  table: Table
  /** To return, starting with the key. */
  columns: Column[]
  plan: Plan
  origin?: Origin | undefined
  reason?: string | undefined
  /** It has a plan of its own, and so counts as a look-up first. */
  looksUp?: boolean
}

/** A write of rows that may exist already. */
export interface Change extends Write {
  kind: 'update' | 'delete' | 'upsert'
  selection: Selection
  assignments: Assignment[]
  require?: Condition | undefined
  expectVersion?: string | undefined
  expectCount?: number | undefined
  skipLocked?: boolean | undefined
  /** Its row was locked at the start of this batch. */
  claimed?: boolean
}

const strengthOf = ({ kind }: Change): Strength => (kind === 'delete' ? 'delete' : 'exclusive')

const setsKey = ({ table, assignments }: Change) =>
  assignments.some(({ column }) => table.key.includes(column))

function mayCascade({ kind, table, assignments }: Change): boolean {
  const inKey = ({ column }: Assignment) => table.uniqueKeys.some((key) => key.columns.includes(column))
  return table.cascades && (kind === 'delete' || assignments.some(inKey))
}

/** The highest level that a write takes on a row. */
function levelOf({ plan, looksUp }: Write, row: Remembered | undefined): number {
  return looksUp ? Math.max(plan.read, row?.written ? 0 : plan.write) : levelForWrite(row, plan)
}

export function claimFor(change: Change, key: RowKey): Claim {
  const { table, plan, origin } = change
  const strength = strengthOf(change)
  return {
    table,
    keys: [key],
    strength,
    timeout: plan.timeout,
    origin,
    reason: 'a write locks its row under every manager',
    levelOf: (row) => levelOf(change, row),
  }
}

/** A write is checked against the version first seen if the transaction is optimistic, or the level says so. */
function isChecked(tx: Transaction, { plan, looksUp }: Write, row: Remembered | undefined): boolean {
  const checks = (level: number) => tx.engine.levels.policy(level).checkVersion
  if (tx.optimistic || row?.owesCheck) return true
  return looksUp ? checks(plan.read) || checks(plan.write) : checks(levelForWrite(row, plan))
}

/**
 * A trigger or a cascade may change a row that owes a check, and could then not be told from a rival.
 * So before such a write those rows are locked and checked.
 */
export async function beforeWrite(
  tx: Transaction,
  hasSideEffects: boolean,
  claims: Claim[] = [],
): Promise<void> {
  tx.requireWritable('A write')
  tx.hasEffects = true
  if (!hasSideEffects) return
  if (tx.duesPending || tx.memory.unchecked.size > 0) await settleDues(tx, claims)
  tx.shown.beforeSideEffects()
}

/** In a datastore transaction, whether a row is checked depends on the levels of its last look-up. */
function needsLookUpsAnswered(tx: Transaction, { table, plan, looksUp }: Change): boolean {
  if (tx.optimistic || looksUp) return false
  const differs = (other: Plan) => other.write !== plan.write || tx.memory.size > 0
  return tx.queue.waiting.some(
    (step) => step.plan.table === table && step.plan.looksUp && differs(step.plan.looksUp),
  )
}

/**
 * Queues the statement that locks the rows of a write and checks their versions. The write then goes to
 * exactly those rows, in their locked state. It is skipped if the row is claimed and has nothing to check.
 */
export async function locate(tx: Transaction, change: Change): Promise<Step> {
  const { table, plan, origin, expectVersion } = change
  let { selection } = change
  const { key } = selection
  const strength = strengthOf(change)
  const unclaimed = key && !change.claimed
  requireAllowed(table, change.kind)
  await beforeWrite(tx, table.hasTriggers || mayCascade(change), unclaimed ? [claimFor(change, key)] : [])
  tx.shown.beforeWrite(table, key)
  if (needsLookUpsAnswered(tx, change)) await tx.send()
  if (tx.engine.manager.acquire) {
    const wanted = {
      table,
      levelOf: (row: Remembered | undefined) => levelOf(change, row),
      timeout: plan.timeout,
      origin,
    }
    selection = { ...selection, where: both(selection.where, await acquireSelection(tx, selection, wanted)) }
  }
  const checksKnown = (row: Remembered | undefined) => isChecked(tx, change, row)
  const lockable = key && requireLockable(tx, change, selection, strength)
  const unmoved = requireOrder(tx, change, selection, strength)
  // An update meets the policies that a lock does, and reports them itself. A delete has other policies.
  const speaksForItself = !lockable || change.kind !== 'delete'
  return tx.queue.add({
    table,
    columns: table.key,
    origin,
    reason: 'locks the rows to be written, and checks their versions',
    key,
    timeout: plan.timeout,
    deadline: unclaimed ? deadlineFor(plan.timeout, 1) : undefined,
    locks: strength,
    claims: key && [key],
    capped: !key,
    asked: { expectVersion },
    render(batch) {
      const checksPending = !change.claimed && checksKnown(undefined)
      const versions = versionChecks(tx.memory, batch, {
        table,
        key,
        expectVersion,
        checksKnown,
        checksPending,
      })
      const isKnown = !setsKey(change) || (key && isCanonical(table, key))
      if (change.claimed && !versions && speaksForItself && isKnown && selection === change.selection)
        return undefined
      const spec = selectSpec(table, table.key, selection, batch)
      if (!spec) return undefined
      if (!key) spec.limit = Math.min(spec.limit ?? Infinity, tx.engine.limits.rowsPerTransaction + 1)
      spec.lock = lockClause(strength, plan.timeout, change.skipLocked)
      spec.unmoved = unmoved
      spec.checks = { ...versions, lockable, ...(!key && rowCap(tx, batch)) }
      return spec
    },
    answered(rows) {
      for (const row of rows) tx.memory.meet(row, key).lockedAt(row.version)
    },
  })
}

/** What a write returns is not a look-up, unless the write has a plan of its own. */
export function rememberWrite(tx: Transaction, row: Row, { plan, looksUp }: Write, changed: Column[]): void {
  const { memory, engine } = tx
  const remembered = memory.meet(row)
  remembered.lockedAt(undefined)
  if (looksUp) lookUp(memory, engine.levels, row, plan)
  hold(memory, engine.levels, remembered, levelForWrite(remembered, plan))
  row.writesBefore = remembered.writes.push(changed)
  remembered.latest = row.version
  row.level = remembered.level
}

/** Queues an update or a delete. Once they are answered, the first of the steps has all the rows. */
export async function change(
  tx: Transaction,
  request: Change & { kind: 'update' | 'delete' },
): Promise<Step[]> {
  const { kind, table, columns, plan, origin, assignments, require, expectVersion, expectCount } = request
  const { key, where: filter } = request.selection
  const located = await locate(tx, request)
  const changed = kind === 'delete' ? table.columns : assignments.map(({ column }) => column)
  const keyMayRepeat = !key && (table.inherited || uniqueKeyOf(table, table.key)?.mayRepeat !== undefined)
  const target = (batch: Batch): Condition => {
    if (located.skipped && key) return matching([key])
    return both(
      among(batch, table, [], [located]) ?? matching([]),
      keyMayRepeat ? filter : undefined,
    ) as Condition
  }
  const asked = {
    expectVersion,
    expectCount,
    vanished: (missing: RowKey) => tx.vanished(table, missing, (row) => isChecked(tx, request, row)),
  }
  const counts = () => ({
    found: key && true,
    single: key && true,
    count: expectCount === undefined ? undefined : new Bound(String(expectCount)),
  })
  const putInOrder = (rows: Row[]) => {
    if (rows.length < 2) return
    const places = new Map(located.rows.map((row, place) => [row.identity, place]))
    rows.sort((a, b) => (places.get(a.identity) ?? rows.length) - (places.get(b.identity) ?? rows.length))
  }
  const maySkip = kind === 'update' && table.skipsUpdates
  const written = await queueWrite(tx, kind, {
    table,
    columns,
    origin,
    reason: request.reason,
    key,
    timeout: plan.timeout,
    writes: true,
    asked,
    render(batch) {
      const checks = {
        ...(!maySkip && counts()),
        single: key && true,
        within: keyMayRepeat ? batch.rowSet([], [located]) : undefined,
        moved: kind === 'update' ? checksMoved(table) : undefined,
      }
      return { kind, table, columns, where: target(batch), require, assignments, checks }
    },
    answered(rows) {
      for (const row of rows) rememberWrite(tx, row, request, changed)
      putInOrder(rows)
      if (!setsKey(request) || rows.length === 0) return
      const kept = new Set(rows.map((row) => row.remembered))
      for (const old of located.skipped && key
        ? [tx.memory.named(table, key)]
        : located.rows.map((row) => row.remembered))
        if (old && !kept.has(old)) old.rekeyedAfter = old.writes.length
    },
  })
  if (!maySkip) return [written]
  return [written, queueUnwritten(tx, request, written, { asked, target, checks: counts(), putInOrder })]
}
