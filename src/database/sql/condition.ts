import { is, SQL, type SQLChunk, sql } from 'drizzle-orm'
import { PgColumn } from 'drizzle-orm/pg-core'
import { matchColumn, qualifiedName } from '../../catalog/drizzle.ts'
import type { Table } from '../../catalog/model.ts'
import {
  cellAt,
  comparand,
  identityOfGiven,
  identityOfRow,
  indexOf,
  list,
  operand,
  ref,
  rowsOf,
} from './fragments.ts'
import type { Condition } from './spec.ts'
import { type Bound, param } from './statement.ts'

const OPERATORS = { eq: '=', neq: '<>', lt: '<', lte: '<=', gt: '>', gte: '>=' }

export function conditionSql(condition: Condition, table: Table): SQL {
  switch (condition.op) {
    case 'and':
    case 'or': {
      if (condition.of.length === 0) return sql.raw(String(condition.op === 'and'))
      const parts = condition.of.map((part) => conditionSql(part, table))
      return sql`(${sql.join(parts, sql.raw(` ${condition.op} `))})`
    }
    case 'not':
      return sql`(not ${conditionSql(condition.of, table)})`
    case 'isNull':
      return sql`(${ref(condition.column)} is null)`
    case 'oneOf': {
      const { column, values } = condition
      return sql`(${operand(column)} in (${list(values.map((value) => comparand(param(value), column)))}))`
    }
    case 'row': {
      const columns = list(condition.terms.map(({ column }) => operand(column)))
      const values = list(condition.terms.map(({ column, value }) => comparand(param(value), column)))
      return sql`((${columns}) ${sql.raw(OPERATORS[condition.is])} (${values}))`
    }
    case 'like':
    case 'ilike': {
      const subject = sql`${ref(condition.column)}${sql.raw(condition.column.type.kind === 'text' ? '' : '::text')}`
      return sql`(${subject} ${sql.raw(condition.op)} ${operandText(condition.value, table)})`
    }
    case 'in': {
      const { column, values, long } = condition
      const select = sql`select ${comparand(sql`v`, column)} from json_array_elements_text(${param(values)}::json) given(v)`
      return isIn(operand(column), select, !long && column.type.dimensions === 0)
    }
    case 'among': {
      const { columns, rows, from, nth } = condition
      const cells = list(columns.map((column, index) => comparand(cellAt(from + index), column)))
      const select = sql`select ${cells} from ${rowsOf(rows)}${nth ? sql` offset ${param(nth)}::int limit 1` : sql``}`
      return isIn(
        list(columns.map(operand)),
        select,
        columns.length === 1 && columns[0]?.type.dimensions === 0,
      )
    }
    case 'except':
      return sql`(not ${indexOf(condition.rows, identityOfGiven(table))} ? ${identityOfRow(table)})`
    case 'ours':
      return sql`(t.xmin = pg_current_xact_id_if_assigned()::xid)`
    case 'drizzle':
      return sql`(${retarget(condition.sql, table)})`
    default: {
      const { op, column, value } = condition
      return sql`(${operand(column)} ${sql.raw(OPERATORS[op])} ${comparand(operandText(value, table), column)})`
    }
  }
}

/**
 * A prepared plan can use a partial index, such as a job queue's, only if it sees the index's own constant.
 * That text comes from the catalog, and never from a client.
 */
function operandText(value: Bound | number, table: Table): SQL {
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

/** As an array the values drive an index scan; as a subquery the planner may scan the table instead. */
function isIn(subject: SQL, select: SQL, asArray: boolean): SQL {
  return asArray ? sql`(${subject} = any(array(${select})))` : sql`((${subject}) in (${select}))`
}

export function whereSql(conditions: (SQL | undefined)[]): SQL {
  const present = conditions.filter((condition) => condition !== undefined)
  return present.length === 0 ? sql`` : sql` where ${sql.join(present, sql` and `)}`
}

export function optionalSql(condition: Condition | undefined, table: Table): SQL | undefined {
  return condition && conditionSql(condition, table)
}
