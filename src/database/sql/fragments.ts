import { type SQL, sql } from 'drizzle-orm'
import type { Column, Operators, Table } from '../../catalog/model.ts'
import type { Assignment, RowSet, Sort } from './spec.ts'
import { param } from './statement.ts'

/**
 * In every statement the table is called `t`, the rows that it finds or writes are called `result`, and a row of
 * a row set is a JSON array called `e`. Each name is qualified, or declared as a column in the innermost scope, so
 * that no column of a user's can capture it.
 */

export const list = (parts: SQL[]) => sql.join(parts, sql`, `)
export const integer = (value: number) => sql.raw(String(Math.trunc(value)))
export const nameOf = (column: Column) => sql`${sql.identifier(column.name)}`
export const ref = (column: Column) => sql`t.${nameOf(column)}`
export const tableRef = (table: Table) =>
  sql`${sql.identifier(table.schema)}.${sql.identifier(table.name)} as t`
export const quotedName = ({ schema, name }: Table) =>
  [schema, name].map((part) => `"${part.replaceAll('"', '""')}"`).join('.')
export const cellAt = (position: number) => sql`(given.e ->> ${integer(position)})`

/** Turns text into a value of the column's type. */
export function cast(text: SQL, { type }: Column): SQL {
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
  const given = cast(param(value), column)
  return op === 'set' ? given : sql`${ref(column)} ${sql.raw(op === 'increment' ? '+' : '-')} ${given}`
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
export const outputName = ({ name }: Column) =>
  sql`${sql.identifier(name.startsWith('_') ? `_${name}` : name)}`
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
