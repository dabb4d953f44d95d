import { is, SQL, type SQLChunk, sql } from 'drizzle-orm'
import { PgColumn } from 'drizzle-orm/pg-core'
import { matchColumn, qualifiedName } from '../../catalog/drizzle.ts'
import type { Column, Table } from '../../catalog/model.ts'
import {
  aliased,
  assigned,
  cast,
  cellAt,
  comparand,
  holds,
  identityOfGiven,
  identityOfRow,
  indexOf,
  list,
  operand,
  operator,
  operatorIn,
  ref,
  relatedRows,
  rowsOf,
  standIn,
} from './fragments.ts'
import type { Condition } from './spec.ts'
import { Param, param } from './statement.ts'

export function conditionSql(condition: Condition, table: Table): SQL {
  switch (condition.op) {
    case 'and':
    case 'or': {
      if (condition.of.length === 0) return sql.raw(String(condition.op === 'and'))
      const parts = condition.of.map((part) => conditionSql(part, table))
      const joined = sql.join(parts, sql.raw(` ${condition.op} `))
      return condition.op === 'or' && parts.length > 1 ? sql`(${joined})` : joined
    }
    case 'not':
      return sql`not (${conditionSql(condition.of, table)})`
    case 'isNull':
      return sql`${ref(condition.column)} is null`
    case 'oneOf': {
      const { column, values } = condition
      if (column.type.operators)
        return conditionSql({ op: 'or', of: values.map((value) => ({ op: 'eq', column, value })) }, table)
      return sql`${operand(column)} in (${list(values.map((value) => comparand(param(value), column)))})`
    }
    case 'row': {
      const { terms, is } = condition
      const columns = list(terms.map(({ column }) => operand(column)))
      const values = list(terms.map(({ column, value }) => comparand(param(value), column)))
      return sql`(${columns}) ${operator(terms[0]?.column as Column, is)} (${values})`
    }
    case 'like':
    case 'ilike': {
      const { op, column, value } = condition
      const { operators, kind } = column.type
      const pattern = operandText(value, table)
      if (operators?.like)
        return sql`${ref(column)} ${operatorIn(operators.schema, op === 'like' ? '~~' : '~~*')} ${cast(pattern, column)}`
      return sql`${ref(column)}${sql.raw(kind === 'text' ? '' : '::text')} ${sql.raw(op)} ${pattern}`
    }
    case 'in': {
      const { column, values, long } = condition
      const given = sql`json_array_elements_text(${param(values)}::json) given(v)`
      return isIn([column], () => sql`v`, given, long ? 'many' : 'few')
    }
    case 'among': {
      const { columns, rows, from, nth } = condition
      const given = sql`${rowsOf(rows)}${nth ? sql` offset ${param(nth)}::int limit 1` : sql``}`
      return isIn(columns, (index) => cellAt(from + index), given, nth || condition.atMostOne ? 'one' : 'few')
    }
    case 'except':
      return sql`not ${indexOf(condition.rows, identityOfGiven(table))} ? ${identityOfRow(table)}`
    case 'unaffected': {
      if (condition.by.some(({ column }) => column.writeOnly)) return sql`false`
      const parts = condition.by.map((each) => {
        const [{ column }, value] = [each, sql`(${assigned(each)})`]
        return holds(column, each.value instanceof Param ? standIn(value, column) : comparand(value, column))
      })
      return parts.length === 0 ? sql`true` : sql`(${sql.join(parts, sql` and `)})`
    }
    case 'related': {
      const { relation, where, every, depth } = condition
      const test = where && conditionSql(where, relation.target)
      const rows = sql`select ${relatedRows(relation)}${test && (every ? sql` and (${test}) is not true` : sql` and ${test}`)}`
      return aliased(sql`${sql.raw(every ? 'not ' : '')}exists (${rows})`, `r${depth}`)
    }
    case 'expression':
      return condition.expression.sql
    case 'drizzle':
      return sql`(${retarget(condition.sql, table)})`
    default: {
      const { op, column, value } = condition
      if (op === 'neq') return sql`not (${conditionSql({ op: 'eq', column, value }, table)})`
      return sql`${operand(column)} ${operator(column, op)} ${comparand(operandText(value, table), column)}`
    }
  }
}

/**
 * A prepared plan can use a partial index, such as a job queue's, only if it sees the index's own constant.
 * That text comes from the catalog, and never from a client.
 */
function operandText(value: Param | number, table: Table): SQL {
  return typeof value === 'number' ? sql`${table.indexConstants[value]}`.inlineParams() : param(value)
}

/** Points the table's columns at `t`, so that PostgreSQL tests them again on a row that it waited for. */
function retarget(chunk: SQLChunk, table: Table): SQLChunk {
  if (is(chunk, SQL)) return new SQL(chunk.queryChunks.map((each) => retarget(each, table)))
  if (!is(chunk, PgColumn)) return chunk
  const { schema, name } = qualifiedName(chunk.table)
  const column = schema === table.schema && name === table.name && matchColumn(chunk, table.columns)
  return column ? ref(column) : chunk
}

/**
 * Whether the columns equal the texts of some row of `given`. The planner takes any such subquery to have
 * a hundred rows, and may scan the table for those. So a few go as an array, and one as a row, which drive an index scan.
 */
function isIn(
  columns: Column[],
  textAt: (index: number) => SQL,
  given: SQL,
  count: 'one' | 'few' | 'many',
): SQL {
  const values = columns.map((column, index) => comparand(textAt(index), column))
  const select = sql`select ${list(values)} from ${given}`
  const [first] = columns
  if (first && columns.length === 1) {
    const among = count !== 'many' && first.type.dimensions === 0 ? sql`array(${select})` : select
    return sql`${operand(first)} ${operator(first, 'eq')} any(${among})`
  }
  if (columns.every(({ type }) => !type.operators))
    return sql`(${list(columns.map(operand))}) ${sql.raw(count === 'one' ? '=' : 'in')} (${select})`
  // A comparison of rows looks one operator's name up for all its columns.
  const names = columns.map((_, index) => sql.raw(`key${index}`))
  const equal = columns.map(
    (column, index) => sql`${operand(column)} ${operator(column, 'eq')} wanted.${names[index]}`,
  )
  return sql`exists (select from (${select}) wanted(${list(names)}) where ${sql.join(equal, sql` and `)})`
}

/** Whether it depends on rows other than the one that it is about. A wait for a lock leaves its view of those stale. */
export function reachesOut(condition: Condition | undefined): boolean {
  if (condition && 'of' in condition) return [condition.of].flat().some(reachesOut)
  return (
    condition?.op === 'related' || (condition?.op === 'expression' && condition.expression.sees.length > 0)
  )
}

export function whereSql(conditions: (SQL | undefined)[]): SQL {
  const present = conditions.filter((condition) => condition !== undefined)
  return present.length === 0 ? sql`` : sql`\n  where ${sql.join(present, sql` and `)}`
}

export function optionalSql(condition: Condition | undefined, table: Table): SQL | undefined {
  return condition && conditionSql(condition, table)
}
