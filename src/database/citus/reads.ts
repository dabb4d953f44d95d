import { sql } from 'drizzle-orm'
import { compareText } from '../../catalog/model.ts'
import { builtInType } from '../../catalog/virtual.ts'
import { cellAt, joinsSql, rowsOf, tableRef } from '../sql/fragments.ts'
import type { Cells, Condition, CountSpec, PerParent, SelectSpec } from '../sql/spec.ts'
import { param } from '../sql/statement.ts'
import { conjuncts, mayFailForNoShard } from './pruning.ts'
import { rowsIn } from './routing.ts'
import { allOf } from './statements.ts'
import { cellOfEach, computedColumn, keyOfEach, type Steps, setOf } from './steps.ts'

/** Reads and locks that span shards. None of these checks its rows. */

/** A page may keep getting new first rows. After this many rounds, a lock keeps to the rows that it has seen. */
const MOST_ROUNDS = 3
/** For so few, it is better to visit only their own shards. */
const FEW_PARENTS = 8
const TEXT = builtInType('text', 'text')

export async function read(steps: Steps, spec: SelectSpec | CountSpec, lockable = false): Promise<Cells[]> {
  const route = steps.routeOf(spec)
  if (route.kind !== 'steps' && !lockable) return steps.run(spec, route)
  if (spec.kind === 'select' && spec.lock) return lockAcrossShards(steps, spec, lockable)
  const { perParent } = spec
  if (!perParent) return (await readEach(steps, spec, [[]])).flat()
  const links = rowsIn(perParent.parents, steps.source).map((row) =>
    perParent.positions.map((at) => row[at] ?? null),
  )
  const parents = [...new Set(links.map((cells) => JSON.stringify(cells)))]
    .sort(compareText)
    .map((text): Cells => JSON.parse(text))
  const isJoin =
    spec.kind === 'select' && spec.limit === undefined && !spec.offset && parents.length > FEW_PARENTS
  return isJoin && !mayFailForNoShard(spec, steps.source)
    ? readByJoin(steps, spec, perParent, parents)
    : readForEachParent(steps, spec, perParent, parents)
}

/** Where a select might fail for want of a shard, one that cannot fail asks first whether it has any row. */
async function readEach(
  steps: Steps,
  spec: SelectSpec | CountSpec,
  each: Cells[],
  asksFirst = true,
): Promise<Cells[][]> {
  if (spec.kind === 'count' || !asksFirst || !mayFailForNoShard(spec, steps.source))
    return steps.runEach({ spec }, each)
  const { table, where } = spec
  const any = await steps.runEach(
    { spec: { kind: 'select', table, columns: [], where, limit: 1, unversioned: true } },
    each,
  )
  const answers = await steps.runEach(
    { spec },
    each.filter((_, index) => any[index]?.length),
  )
  return any.map((found) => (found.length > 0 && answers.shift()) || [])
}

/** Citus cannot run a lateral join over several shards, so each parent gets a select of its own. */
async function readForEachParent(
  steps: Steps,
  spec: SelectSpec | CountSpec,
  link: PerParent,
  parents: Cells[],
): Promise<Cells[]> {
  const joins = joinsSql(link, (_, index) => param(cellOfEach(index)))
  const where = allOf({ op: 'drizzle', sql: sql.join(joins, sql` and `) }, spec.where)
  const cap = spec.kind === 'select' ? spec.cap : undefined
  const own = {
    ...spec,
    where,
    perParent: undefined,
    ...(spec.kind === 'select' && { limit: spec.limit ?? cap }),
  }
  const asksFirst = mayFailForNoShard(spec, steps.source) || parents.some((cells) => cells.includes(null))
  const answers = await readEach(steps, own, parents, asksFirst)
  return answers
    .flatMap((rows, index) => rows.map((row) => [...row, ...(parents[index] ?? [])]))
    .slice(0, cap)
}

/** With no limit for each parent, a plain join does, which visits each shard once. */
async function readByJoin(
  steps: Steps,
  spec: SelectSpec,
  link: PerParent,
  parents: Cells[],
): Promise<Cells[]> {
  const { table, columns, order = [], cap } = spec
  const links = link.to.map((_, index) =>
    computedColumn(`_parent${index + 1}`, { type: TEXT }, cellAt(index)),
  )
  const joins = joinsSql(link, (_, index) => cellAt(index))
  return steps.run({
    ...spec,
    perParent: undefined,
    call: sql`${rowsOf(setOf(parents))}, ${tableRef(table)}`,
    columns: [...columns, ...links],
    where: allOf({ op: 'drizzle', sql: sql.join(joins, sql` and `) }, spec.where),
    order: [...links.map((column) => ({ column, descending: false })), ...order],
    limit: cap,
  })
}

const listsNoRows = (where: Condition): boolean =>
  'of' in where
    ? [where.of].flat().every(listsNoRows)
    : where.op !== 'among' && where.op !== 'in' && where.op !== 'except'

/**
 * Finds the rows without a lock, locks them one by one in their order, and looks again, until it finds none that it
 * does not hold. So its answer is read after all the waiting. A row that it could not lock has been deleted, has
 * stopped matching or has been skipped, and is passed over. If `lockable`, it must not be there still.
 */
async function lockAcrossShards(steps: Steps, spec: SelectSpec, lockable: boolean): Promise<Cells[]> {
  const { table, lock, limit } = spec
  const identityOf = (row: Cells) =>
    JSON.stringify([table.id, lock?.strength, ...row.slice(1, table.key.length + 1)])
  const byKey: SelectSpec = {
    kind: 'select',
    table,
    columns: table.key,
    lock,
    unversioned: true,
    where: keyOfEach(table),
  }
  // Where it is cheap, the lock tests the filter again, and so is not taken on a row that a rival has changed.
  const ifMatching = {
    ...byKey,
    where: allOf(byKey.where, ...conjuncts(allOf(spec.where)).filter(listsNoRows)),
  }
  const locking = steps.reachesWorkers(ifMatching) ? byKey : ifMatching
  const { held } = steps
  const missed: Cells[] = []
  let seen: Condition | undefined
  for (let rounds = 0; ; ) {
    const passedOver: Condition | undefined =
      missed.length > 0 && !lockable ? { op: 'except', rows: setOf(missed) } : undefined
    const where = allOf(spec.where, seen, passedOver)
    const offset = seen ? undefined : spec.offset
    const rows = await read(steps, { ...spec, where, offset, lock: undefined, unmoved: false })
    const wanted = rows.filter((row) => !held.has(identityOf(row)))
    if (wanted.length === 0) return rows
    // A row that is missed once may have been deleted and inserted again.
    const missesOf = (row: Cells) => missed.filter((each) => identityOf(each) === identityOf(row)).length
    if (lockable && wanted.some((row) => missesOf(row) > 1)) return steps.fail('refused')
    const locked = await steps.runEach({ spec: locking }, wanted)
    for (const [index, row] of wanted.entries()) {
      if (locked[index]?.length) held.add(identityOf(row))
      else missed.push(row)
    }
    const hasSeenAll = limit === undefined || rows.length < limit
    if (hasSeenAll || spec.offset || (locked.every(({ length }) => length > 0) && ++rounds >= MOST_ROUNDS))
      seen ??= { op: 'among', columns: table.key, from: 1, rows: setOf(rows) }
  }
}
