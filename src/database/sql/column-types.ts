import { type SQL, sql } from 'drizzle-orm'
import type { Column, Table } from '../../catalog/model.ts'
import { cast, integer, list, qualified, quotedName, ROW, ref, tableRef } from './fragments.ts'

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

/** Any type can be read as text and written from it, and an array of a domain has no type of its own to compare. */
export const mayChangeType = ({ type }: Column) =>
  type.kind !== 'text' && !(type.viaDomain && type.dimensions > 0)

/**
 * A statement that does not parse once a column has another type, with which PostgreSQL would round what is
 * written, or the gateway misread what comes back. A recursive query demands the same types of both its terms.
 * Nothing refers to these queries, so they never run, and `alter table` has a prepared statement parsed again.
 */
export function checkTypesSql(of: { table: Table; columns: Column[] }[]): SQL {
  const items = of.map(({ table, columns }, index) => {
    const pairs = columns.map(typesOf)
    const [first, second] = [pairs.flat(), pairs.flatMap((pair) => pair.toReversed())]
    const [name, from] = [sql.raw(`types${index}`), rowSource(table)]
    return sql`${name} as (select ${list(first)} from ${from} union all select ${list(second)} from ${from}, ${name})`
  })
  return sql`with recursive ${list(items)} select where false`
}

/** Citus refuses a recursive query on its tables. Their row type serves too, and the `regclass` ties the statement to the table. */
function rowSource(table: Table): SQL {
  if (!table.distribution) return tableRef(table)
  const name = sql`${quotedName(table)}`.inlineParams()
  return sql`(select (null::${qualified(table)}).* where ${name}::regclass is null) as ${ROW}`
}
