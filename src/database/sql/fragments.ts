import { is, SQL, type SQLChunk, sql } from 'drizzle-orm'
import type { Column, Operators, Relation, Table } from '../../catalog/model.ts'
import type { Assignment, RowSet, Sort } from './spec.ts'
import { note, Param, param } from './statement.ts'

/**
 * In every statement the table is called `t`, the rows that it finds or writes are called `result`, and a row of
 * a row set is a JSON array called `e`. Each name is qualified, or declared as a column in the innermost scope, so
 * that no column of a user's can capture it.
 */

export const ROW = sql.raw('t')
/** In a subquery on a related table, the row that it starts from. */
const OUTER_ROW = sql.raw('t')

/** The same SQL about a table of another name. */
export function aliased(inner: SQL, alias: string): SQL {
  const renamed = (chunk: SQLChunk): SQLChunk => {
    if (chunk === ROW) return sql.raw(alias)
    if (chunk === OUTER_ROW) return ROW
    return is(chunk, SQL) ? new SQL(chunk.queryChunks.map(renamed)) : chunk
  }
  return renamed(inner) as SQL
}

export const list = (parts: SQL[]) => sql.join(parts, sql`, `)
export const integer = (value: number) => sql.raw(String(Math.trunc(value)))
export const nameOf = (column: Column) => sql`${sql.identifier(column.name)}`
export const ref = (column: Column) => column.computed ?? sql`${ROW}.${nameOf(column)}`
export const qualified = ({ schema, name }: { schema: string; name: string }) =>
  sql`${sql.identifier(schema)}.${sql.identifier(name)}`
export const tableRef = (table: Table) => sql`${qualified(table)} as ${ROW}`
export const quotedName = ({ schema, name }: Table) =>
  [schema, name].map((part) => `"${part.replaceAll('"', '""')}"`).join('.')
export const cellAt = (position: number) => sql`(given.e ->> ${integer(position)})`

/** Turns text into a value of the column's type. */
export function cast(text: SQL, { type }: Pick<Column, 'type'>): SQL {
  const array = sql.raw(type.dimensions > 0 ? '[]' : '')
  const schema = type.base.schema === 'pg_catalog' ? sql`` : sql`${sql.identifier(type.base.schema)}.`
  // Some names have to be quoted, or `bit` and `char` would mean one bit and one character.
  const name =
    type.kind === 'other' || type.kind === 'text' || type.enum
      ? sql.identifier(type.base.name)
      : sql.raw(type.base.name)
  return sql`${text}::${schema}${name}${array}`
}

/** For a type without operators, what it is compared as. */
export function standIn(value: SQL, { type }: Column): SQL {
  if (type.ordered) return value
  return type.kind === 'json'
    ? sql`${value}::jsonb${sql.raw(type.dimensions > 0 ? '[]' : '')}`
    : sql`${value}::text`
}

/** The column, ready to be compared. The operators of enums and arrays do not look through domains. */
export function operand(column: Column): SQL {
  const { viaDomain, kind, dimensions } = column.type
  return standIn(
    viaDomain && (kind === 'enum' || dimensions > 0) ? cast(ref(column), column) : ref(column),
    column,
  )
}

/** Text, ready to be compared with `operand(column)`. */
export function comparand(text: SQL, column: Column): SQL {
  return standIn(cast(text, column), column)
}

const OPERATORS = { eq: '=', lt: '<', lte: '<=', gt: '>', gte: '>=' }

/** An extension's operators are named with their schema. By a bare name, PostgreSQL would fall back on those of text. */
export function operator({ type: { operators } }: Column, is: keyof Operators['names']): SQL {
  return operators ? operatorIn(operators.schema, operators.names[is]) : sql.raw(OPERATORS[is])
}

export const operatorIn = (schema: string, name: string) =>
  sql`operator(${sql.identifier(schema)}.${sql.raw(name)})`

/** Whether the column has a value, which may be null. */
export function holds(column: Column, value: SQL): SQL {
  const equal = sql`${operand(column)} ${operator(column, 'eq')} ${value}`
  return column.notNull ? equal : sql`coalesce(${equal}, ${ref(column)} is null and ${value} is null)`
}

/** The value that an assignment gives to its column. */
export function assigned({ column, op, value }: Assignment): SQL {
  const given = value instanceof Param ? cast(param(value), column) : value.sql
  return op === 'set' ? given : sql`${ref(column)} ${sql.raw(op === 'increment' ? '+' : '-')} ${given}`
}

function joinSql(from: Column, to: Column, value: SQL): SQL {
  // A foreign key between an extension's text type and plain text holds by the equality of text.
  if (from.type.operators?.schema !== to.type.operators?.schema) return sql`${ref(to)}::text = ${value}`
  // Ends of different types, such as int and bigint, each keep their own; text of any type converts.
  return sql`${operand(to)} ${operator(to, 'eq')} ${comparand(value, from.type.kind === 'text' ? to : from)}`
}

/** The conditions under which a row is related to the one whose `from` columns have these values. */
export function joinsSql(
  { from, to, overlaps }: Pick<Relation, 'from' | 'to' | 'overlaps'>,
  valueAt: (column: Column, index: number) => SQL,
): SQL[] {
  return to.map((column, index) => {
    const other = from[index] ?? column
    return overlaps && index === to.length - 1
      ? sql`${operand(column)} && ${comparand(valueAt(other, index), other)}`
      : joinSql(other, column, valueAt(other, index))
  })
}

/** The `from` and `where` of a subquery on the rows related to `t`. The subquery has to be `aliased`. */
export function relatedRows(relation: Relation): SQL {
  const { target, only } = relation
  const joins = joinsSql(relation, (column) => sql`${OUTER_ROW}.${nameOf(column)}`)
  return sql`from ${note({ table: target })}${sql.raw(only ? 'only ' : '')}${tableRef(target)} where ${sql.join(joins, sql` and `)}`
}

/** A value of the row that some relations lead to, or null if they lead to none. */
export function throughRelations(path: Relation[], value: SQL): SQL {
  return path.reduceRight((inner, relation, index) => {
    const earliest = relation.overlaps ? sql` order by ${ref(relation.to.at(-1) as Column)}` : sql``
    const mayRepeat = relation.overlaps || relation.target.uniqueKeys.some((key) => key.mayRepeat)
    const select = sql`(select ${inner} ${relatedRows(relation)}${earliest}${sql.raw(mayRepeat ? ' limit 1' : '')})`
    return aliased(select, `p${index + 1}`)
  }, value)
}

export function orderBy(order: Sort[], expression: (sort: Sort, index: number) => SQL): SQL {
  if (order.length === 0) return sql``
  const terms = order.map(
    (sort, index) => sql`${expression(sort, index)}${sql.raw(sort.descending ? ' desc' : '')}`,
  )
  return sql`\n  order by ${list(terms)}`
}

/** The casts of these two types to text differ from their text forms: one trims, the other adds a mask. */
const castsToText = ({ type }: Column) => type.base.name !== 'bpchar' && type.base.name !== 'inet'

function textOf(column: Column): SQL {
  if (castsToText(column)) return sql`${ref(column)}::text`
  return sql`case when ${ref(column)} is not null then format('%s', ${ref(column)}) end`
}

/** `written` is for the `returning` of an insert or an update. */
export function versionOf(table: Table, written = false): SQL {
  const { version } = table
  if (table.key.length === 0) return sql`null::text`
  // A row that is routed to a partition may have no xmin to return. It is this transaction's id.
  const xmin = written && table.partitioned ? sql`pg_current_xact_id()::xid::text` : sql`t.xmin::text`
  if (version.kind === 'xmin') return xmin
  const value =
    version.kind === 'integer'
      ? sql`${version.column.notNull ? ref(version.column) : sql`coalesce(${ref(version.column)}, 0)`}::text`
      : sql`coalesce(round(extract(epoch from ${ref(version.column)}) * 1000000), 0)::text`
  return version.withXmin ? sql`(${value} || '.' || ${xmin})` : value
}

/** A column's name in `result`. The gateway's own names there start with one underscore. */
export const outputName = ({ name, computed }: Column) =>
  sql`${sql.identifier(name.startsWith('_') && !computed ? `_${name}` : name)}`
export const resultOf = (column: Column) => sql`result.${outputName(column)}`

/** The list after `select` or `returning`. */
export function outputs(version: SQL, columns: Column[]): SQL {
  const named = (column: Column) =>
    column.name.startsWith('_') || !castsToText(column)
      ? sql`${textOf(column)} as ${outputName(column)}`
      : textOf(column)
  return list([sql`${version} as _version`, ...columns.map(named)])
}

/** A `from` item with one `e` for each row of the set. */
export function rowsOf({ inline, carried }: RowSet): SQL {
  const elements = (json: SQL) => sql`json_array_elements(${json}::json) as given(e)`
  const parts = inline ? [elements(param(inline))] : []
  if (carried && 'name' in carried) parts.push(elements(sql`current_setting(${param(carried.name)})`))
  else if (carried)
    parts.push(
      sql`json_array_elements_text(${param(carried.names)}::json) as setting(name), ${elements(sql`current_setting(setting.name)`)}`,
    )
  if (parts[0] && parts.length === 1) return parts[0]
  return sql`(${sql.join(
    parts.map((part) => sql`select given.e from ${part}`),
    sql` union all `,
  )}) as given`
}

/** One string for the key of `e`. */
export function identityOfGiven(table: Table): SQL {
  return sql`array[${list(table.key.map((_, index) => cellAt(index + 1)))}]::text`
}

/** The same string, for the key of `t`. */
export function identityOfRow(table: Table): SQL {
  return sql`array[${list(table.key.map(textOf))}]::text`
}

/**
 * A JSON object with a member for each row of a set. Looking rows up in it takes logarithmic time whatever
 * the planner believes, where a join on its guess of the set's size can take quadratic time.
 */
export function indexOf(rows: RowSet, member: SQL): SQL {
  return sql`(select coalesce(jsonb_object_agg(${member}, true), '{}') from ${rowsOf(rows)})`
}
