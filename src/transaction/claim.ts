import type { Table } from '../catalog/model.ts'
import type { Condition, Strength } from '../database/sql/spec.ts'
import { Bound } from '../database/sql/statement.ts'
import { groupBy } from '../support/group-by.ts'
import { type Acquisition, acquireRows } from './acquire.ts'
import { compareKeys, identityOf, isCanonical, matching, Row, type RowKey } from './row.ts'
import { deadlineFor, keyOrder, lockClause } from './selection.ts'
import type { Batch, Step, StepPlan } from './step.ts'
import type { Transaction } from './transaction.ts'

/** Rows, named by key, that a transaction is going to need. */
export interface Claim extends Acquisition {
  keys: RowKey[]
  /** Undefined if only a user's manager has to lock them. */
  strength: Strength | undefined
  /** Why they are locked, for a trace. */
  reason: string | undefined
}

/** Rows that are neighbours in the global order, and that one statement can therefore lock. */
interface Run {
  claim: Claim
  strength: Strength | undefined
  keys: RowKey[]
}

const STRENGTHS = [undefined, 'shared', 'exclusive', 'delete']
const weight = (strength: Strength | undefined) => STRENGTHS.indexOf(strength)

/** Up to this many rows of a table, PostgreSQL orders them within the batch, at a statement a row and claim. */
const MOST_TO_RANK = 6

/** Up to this many rows of one claim are steps of their own, so that a held one can be named and queued for. */
const MOST_APART = 16

/**
 * Queues statements that lock the rows in the global order: by table, then by primary key. Transactions that
 * all do so cannot deadlock on those rows. No step serves two claims, so that each claim waits as long
 * as it asked to and gets its own error.
 */
export async function claimRows(tx: Transaction, claims: Claim[]): Promise<void> {
  const byTable = [...groupBy(claims, (claim) => claim.table)].sort(([a], [b]) => a.rank - b.rank)
  const ordered = new Map<Table, Run[]>()
  const lookUps: (() => void)[] = []
  for (const [table, own] of byTable) {
    const keys = own.flatMap((claim) => claim.keys)
    if (keys.every((key) => isCanonical(table, key)))
      ordered.set(
        table,
        runsOf(tx, own, (claim) => claim.keys, compareKeys),
      )
    else if (tx.engine.manager.acquire || (own.length > 1 && keys.length > MOST_TO_RANK)) {
      const finish = askForOrder(tx, table, own)
      lookUps.push(() => ordered.set(table, finish()))
    }
  }
  if (lookUps.length > 0) await tx.send()
  for (const lookUp of lookUps) lookUp()

  // A user's manager goes first throughout, or its locks and the row locks could wait for each other.
  for (const [table] of tx.engine.manager.acquire ? byTable : []) {
    for (const { claim, keys } of ordered.get(table) ?? []) {
      const rows = keys.map(({ cells }) => new Row(table, table.key, [null, ...cells]))
      await acquireRows(tx, rows, claim)
    }
  }
  for (const [table, own] of byTable) {
    const runs = ordered.get(table)
    if (runs) for (const run of runs) queueLock(tx, run)
    else queueRanked(tx, table, own)
  }
}

/** A row that is claimed twice is locked once: for its first claim, with the strongest lock of them all. */
function runsOf(
  tx: Transaction,
  claims: Claim[],
  keysOf: (claim: Claim) => RowKey[],
  compare: (a: RowKey, b: RowKey) => number,
): Run[] {
  const rows = claims.flatMap((claim) =>
    keysOf(claim).map((key) => ({ claim, key, strength: claim.strength })),
  )
  rows.sort((a, b) => compare(a.key, b.key))
  const distinct: typeof rows = []
  for (const row of rows) {
    const last = distinct.at(-1)
    if (!last || compare(last.key, row.key) !== 0) distinct.push(row)
    else if (weight(row.strength) > weight(last.strength)) last.strength = row.strength
  }
  // A user's manager gets all the rows of a claim in one call.
  const mostApart = tx.engine.manager.acquire ? 0 : MOST_APART
  const runs: Run[] = []
  for (const { claim, key, strength } of distinct) {
    const last = runs.at(-1)
    if (last?.claim === claim && claim.keys.length > mostApart && last.strength === strength)
      last.keys.push(key)
    else runs.push({ claim, strength, keys: [key] })
  }
  return runs
}

function queueFind(tx: Transaction, table: Table, claims: Claim[]): Step {
  const where = matching(claims.flatMap((claim) => claim.keys))
  return tx.queue.add({
    table,
    columns: table.key,
    timeout: claims[0]?.timeout ?? tx.plan.timeout,
    origin: claims[0]?.origin,
    reason: 'puts the rows named by key in the global order',
    render: () => ({ kind: 'select', table, columns: table.key, where, order: keyOrder(table) }),
  })
}

/** Queues reads that say which rows the keys name, and in which order. Call the result once they are sent. */
function askForOrder(tx: Transaction, table: Table, claims: Claim[]): () => Run[] {
  const all = queueFind(tx, table, claims)
  const each = new Map(claims.map((claim) => [claim, queueFind(tx, table, [claim])]))
  return () => {
    const places = new Map(all.rows.map((row, place) => [row.identity, place]))
    const placeOf = (key: RowKey) => places.get(identityOf(key.cells)) ?? -1
    const found = (claim: Claim) => each.get(claim)?.rows.filter((row) => places.has(row.identity)) ?? []
    const keysOf = (claim: Claim) => found(claim).map((row) => ({ columns: table.key, cells: row.keyCells }))
    return runsOf(tx, claims, keysOf, (a, b) => placeOf(a) - placeOf(b))
  }
}

/** For each place in the order, each claim has a statement that locks the row there if that row is its own. */
function queueRanked(tx: Transaction, table: Table, claims: Claim[]): void {
  const runs = claims.map((claim) => ({ claim, strength: claim.strength, keys: claim.keys }))
  if (runs.length === 1 && runs[0]) {
    queueLock(tx, runs[0])
    return
  }
  runs.sort((a, b) => weight(b.strength) - weight(a.strength))
  const order = queueFind(tx, table, claims)
  for (const [place] of claims.flatMap((claim) => claim.keys).entries()) {
    const atPlace = (batch: Batch): Condition => {
      const rows = batch.rowSet([], [order])
      return rows ? { op: 'among', columns: table.key, from: 1, rows, nth: new Bound(String(place)) } : NO_ROW
    }
    for (const run of runs) queueLock(tx, run, atPlace)
  }
}

const NO_ROW: Condition = { op: 'or', of: [] }

function queueLock(
  tx: Transaction,
  { claim, strength, keys }: Run,
  also?: (batch: Batch) => Condition,
): void {
  if (strength) tx.queue.add(lockPlan(tx, claim, strength, keys, also))
}

function lockPlan(
  tx: Transaction,
  claim: Claim,
  strength: Strength,
  keys: RowKey[],
  also?: (batch: Batch) => Condition,
): StepPlan {
  const { table, timeout, origin } = claim
  const key = keys.length === 1 ? keys[0] : undefined
  return {
    table,
    columns: table.key,
    origin,
    reason: `locked first, in the global order; ${claim.reason}`,
    key,
    timeout,
    deadline: deadlineFor(timeout, keys.length),
    locks: strength,
    claims: keys,
    withRows: key && !also ? (all) => lockPlan(tx, claim, strength, all) : undefined,
    render: (batch) => ({
      kind: 'select',
      table,
      columns: table.key,
      where: also ? { op: 'and', of: [matching(keys), also(batch)] } : matching(keys),
      order: key ? undefined : keyOrder(table),
      anyOrder: true,
      lock: lockClause(strength, timeout),
    }),
    answered(rows) {
      for (const row of rows) tx.memory.meet(row, key).lockedAt(row.version)
    },
  }
}
