import { type SQL, sql } from 'drizzle-orm'
import type { Column } from '../../catalog/model.ts'
import { cast, integer, list, ref, tableRef } from './fragments.ts'
import { assignmentsOf } from './inputs.ts'
import type { RowSpec } from './spec.ts'

function columnsOf(spec: RowSpec): Column[] {
  if (spec.kind === 'select' || spec.kind === 'count') return spec.columns
  return [
    ...spec.columns,
    ...assignmentsOf(spec).map(({ column }) => column),
    ...(spec.kind === 'insert' ? spec.into : []),
  ]
}

/** The column as it is now, and a null of the type that it had at start-up. */
function typesOf(column: Column): SQL[] {
  const now = ref(column)
  const { kind, precision, scale, dimensions, viaDomain } = column.type
  // One width of integer may become another: a value that does not fit is an error, and is never rounded.
  if ((kind === 'int' || kind === 'bigint') && dimensions === 0)
    return [sql`coalesce(${now}, null::int8)`, sql`null::int8`]
  if (precision !== undefined && scale !== undefined && dimensions === 0 && !viaDomain)
    return [now, sql`null::numeric(${integer(precision)}, ${integer(scale)})`]
  // coalesce drops a domain and a type's modifier.
  return [sql`coalesce(${now}, null)`, cast(sql`null`, column)]
}

/**
 * A `with` item that does not parse once a column has another type, with which PostgreSQL would round what is
 * written, or the gateway misread what comes back. A recursive query demands the same types of both its terms.
 * Nothing refers to it, so it is never planned or run, and `alter table` has a prepared statement parsed again.
 */
export function unchangedSql(spec: RowSpec): SQL | undefined {
  const pairs = [...new Set(columnsOf(spec))]
    .filter(({ type }) => type.kind !== 'text' && !(type.viaDomain && type.dimensions > 0))
    .map(typesOf)
  if (pairs.length === 0) return undefined
  const checks = pairs.map(
    (pair) =>
      sql`exists (with recursive r as (select ${list(pair)} union all select ${list(pair.toReversed())} from r) select)`,
  )
  return sql`unchanged as (select ${list(checks)} from ${tableRef(spec.table)})`
}
