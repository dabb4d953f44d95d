import { type SQL, sql } from 'drizzle-orm'
import { hasLooseKey, type Table } from '../../catalog/model.ts'
import { cellAt, comparand, identityOfGiven, indexOf, list, operator, resultOf, rowsOf } from './fragments.ts'
import type { Checks, RowSet } from './spec.ts'
import { param } from './statement.ts'

/** Subqueries that look among the rows of `result` for one whose version is not what it should be. */

const keyOfResult = (table: Table) => list(table.key.map(resultOf))

/** The version and key of a row that is not at the expected version, and never was under this transaction's lock. */
export function unexpectedVersion(table: Table, { expectedVersion, held }: Checks): SQL | undefined {
  if (!expectedVersion) return undefined
  // A client may give the value of an integer version column, also where `_version` has `xmin` added to it.
  const spellings = (version: SQL) =>
    table.version.kind === 'integer' && table.version.withXmin
      ? sql`${version}, split_part(${version}, '.', 1)`
      : version
  const isExpected = (version: SQL) => sql`${param(expectedVersion)} in (${spellings(version)})`
  const sameRow = table.key.map((column, index) => sql` and ${cellAt(index + 1)} = ${resultOf(column)}`)
  const wasHeld =
    held &&
    sql`\n    or exists (select from ${rowsOf(held)} where ${isExpected(cellAt(0))}${sql.join(sameRow)})`
  return sql`(select array[result._version, ${keyOfResult(table)}] from result\n    where not (${isExpected(sql`result._version`)}${wasHeld}) limit 1)`
}

/** A JSON object with the version that each row of `result` has, under its key as `rows` spell it. */
function currentVersions(table: Table, rows: RowSet): SQL {
  if (!hasLooseKey(table))
    return sql`(select jsonb_object_agg(array[${keyOfResult(table)}]::text, result._version) from result)`
  const equal = table.key.map((column, index) => {
    const { collation } = column.type
    const collate =
      collation && sql` collate ${sql.identifier(collation.schema)}.${sql.identifier(collation.name)}`
    return sql`${comparand(cellAt(index + 1), column)} ${operator(column, 'eq')} ${comparand(resultOf(column), column)}${collate}`
  })
  // Equal keys may have different texts, so the type compares them. A full join is never a nested loop.
  const joined = sql`(select e from ${rowsOf(rows)}) as given full join result on ${sql.join(equal, sql` and `)}`
  return sql`(select jsonb_object_agg(${identityOfGiven(table)}, result._version) from ${joined})`
}

/**
 * The current version, and then the cells, of one of `rows` that has changed since it was seen. A version that it
 * had under this transaction's lock counts as current. If `all`, a row that is not in `result` has changed too.
 */
export function changedRow(table: Table, rows: RowSet, held: RowSet | undefined, all: boolean): SQL {
  const [identity, version] = [identityOfGiven(table), cellAt(0)]
  const current = sql`(${currentVersions(table, rows)} ->> ${identity})`
  const notHeld =
    held && sql`\n    and not ${indexOf(held, sql`${identity} || ${version}`)} ? (${identity} || ${version})`
  const cells = list([current, version, ...table.key.map((_, index) => cellAt(index + 1))])
  const differs = all ? sql`is distinct from` : sql`<>`
  return sql`(select array[${cells}] from ${rowsOf(rows)}\n    where ${current} ${differs} ${version}${notHeld} limit 1)`
}
