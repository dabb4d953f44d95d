import { type Strength, weight } from '../../database/sql/spec.ts'
import { inTableOrder, lockStatement, orderStatement } from '../plan/locks.ts'
import { fixed, type LockRequest, type Loop } from '../plan/steps.ts'
import { compareKeys, identityOf, isCanonical, type RowKey } from '../rows/key.ts'
import { Row } from '../rows/row.ts'
import type { Frame, Job } from '../send/job.ts'
import type { ManagerHooks } from './manager-hooks.ts'
import type { Workspace } from './workspace.ts'

/** Rows of one request. Once they are in order, they are neighbours, which one statement can lock. */
interface Group {
  request: LockRequest
  strength: Strength | undefined
  keys: RowKey[]
}

/** Up to this many rows of a table, PostgreSQL orders them within the batch, at a statement a row and request. */
const MOST_TO_RANK = 6

/** Up to this many rows of one request are jobs of their own, so that a held one can be named and queued for. */
const MOST_APART = 16

/**
 * Queues statements that lock the rows in the global order: by table, then by primary key. Transactions that
 * all do so cannot deadlock on those rows. No job serves two requests, so that each waits as long as it asked
 * to and gets its own error.
 */
export async function lockInOrder(
  work: Workspace,
  hooks: ManagerHooks | undefined,
  frame: Frame,
  byTable: LockRequest[][],
): Promise<void> {
  // A user's manager gets all the rows of a request in one call.
  const mostApart = hooks ? 0 : MOST_APART
  let asked = false
  const tables = byTable.map((requests) => {
    const groups = requests
      .map((request) => ({ request, strength: request.strength, keys: request.keys(frame.values) }))
      .filter(({ keys }) => keys.length > 0)
    if (groups.every(({ request, keys }) => keys.every((key) => isCanonical(request.table, key))))
      return { groups, sort: () => inOrder(groups, compareKeys, mostApart) }
    if (!hooks && (groups.length === 1 || keysOf(groups).length <= MOST_TO_RANK)) return { groups }
    asked = true
    return { groups, sort: askForOrder(work, frame, groups, mostApart) }
  })
  if (asked) await work.send()
  const sorted = tables.map(({ sort }) => sort?.())

  // A user's manager goes first throughout, or its locks and the row locks could wait for each other.
  for (const { request, keys } of hooks ? sorted.flatMap((groups) => groups ?? []) : []) {
    const { table } = request
    await hooks?.acquire(
      keys.map(({ cells }) => new Row(table, table.key, [null, ...cells])),
      request,
    )
  }
  for (const [index, { groups }] of tables.entries()) {
    const ordered = sorted[index] ?? (groups.length === 1 ? groups : undefined)
    if (ordered) for (const group of ordered) queueLock(work, frame, group)
    else queueRanked(work, frame, groups)
  }
}

/** The requests, and one more for each field of a loop, which has the keys of all its items. */
export function withItems(byTable: LockRequest[][], loops: Loop[], outer: Frame): LockRequest[][] {
  const keys = new Map<LockRequest, RowKey[]>()
  for (const { body, frame } of loops.flatMap((loop) => outer.loops?.get(loop) ?? [])) {
    for (const request of body.locks) {
      const all = keys.get(request) ?? []
      for (const key of request.keys(frame.values)) all.push(key)
      keys.set(request, all)
    }
  }
  const merged = [...keys].map(([request, all]) => {
    request.statements ??= {}
    return { ...request, keys: fixed(all) }
  })
  return inTableOrder([...byTable.flat(), ...merged])
}

const keysOf = (groups: Group[]) => groups.flatMap(({ keys }) => keys)

function queueLock(work: Workspace, frame: Frame, { request, strength, keys }: Group): void {
  if (!strength) return
  request.statements ??= {}
  request.statements[strength] ??= lockStatement(request, strength)
  work.add(request.statements[strength], frame, keys)
}

/** A row that is asked for twice is locked once: for its first request, with the strongest lock of them all. */
function inOrder(groups: Group[], compare: (a: RowKey, b: RowKey) => number, mostApart: number): Group[] {
  const rows: { group: Group; key: RowKey; strength: Strength | undefined }[] = []
  for (const group of groups)
    for (const key of group.keys) rows.push({ group, key, strength: group.strength })
  rows.sort((a, b) => compare(a.key, b.key))
  const distinct: typeof rows = []
  for (const row of rows) {
    const last = distinct.at(-1)
    if (!last || compare(last.key, row.key) !== 0) distinct.push(row)
    else if (weight(row.strength) > weight(last.strength)) last.strength = row.strength
  }
  const ordered: Group[] = []
  for (const {
    group: { request, keys },
    key,
    strength,
  } of distinct) {
    const last = ordered.at(-1)
    if (last?.request === request && keys.length > mostApart && last.strength === strength)
      last.keys.push(key)
    else ordered.push({ request, strength, keys: [key] })
  }
  return ordered
}

function queueOrder(work: Workspace, frame: Frame, groups: Group[]): Job {
  return work.add(orderStatement((groups[0] as Group).request), frame, keysOf(groups))
}

/** Queues reads that say which rows the keys name, and in which order. Call the result once they are sent. */
function askForOrder(work: Workspace, frame: Frame, groups: Group[], mostApart: number): () => Group[] {
  const all = queueOrder(work, frame, groups)
  const each = groups.map((group) => ({ group, job: queueOrder(work, frame, [group]) }))
  return () => {
    const places = new Map(all.rows.map((row, place) => [row.identity, place]))
    const placeOf = (key: RowKey) => places.get(identityOf(key.cells)) ?? -1
    const found = each.map(({ group, job }) => ({
      ...group,
      keys: job.rows.map((row) => row.key).filter((key) => placeOf(key) >= 0),
    }))
    return inOrder(found, (a, b) => placeOf(a) - placeOf(b), mostApart)
  }
}

/** For each position in the order, each request has a statement that locks the row there if that row is its own. */
function queueRanked(work: Workspace, frame: Frame, groups: Group[]): void {
  const order = queueOrder(work, frame, groups).statement
  const strongestFirst = groups.toSorted((a, b) => weight(b.strength) - weight(a.strength))
  for (const nth of keysOf(groups).keys()) {
    for (const { request, strength, keys } of strongestFirst)
      if (strength) work.add(lockStatement(request, strength, { order, nth }), frame, keys)
  }
}
