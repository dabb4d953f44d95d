import { type SQL, sql } from 'drizzle-orm'
import { checksSql } from './checks.ts'
import { cellAt, list, orderBy, outputName, rowsOf } from './fragments.ts'
import { countSql, linkNames, selectSql, sortKey, sortsAgain } from './select.ts'
import type { RowSpec, Spec } from './spec.ts'
import { param } from './statement.ts'
import { changeSql, insertSql } from './write.ts'

export function buildSql(spec: Spec): SQL {
  switch (spec.kind) {
    case 'savepoint':
      return sql`savepoint lockgate_version`
    case 'runDeferred':
      return sql`set constraints all immediate`
    case 'count':
      return countSql(spec)
    case 'select':
      return checked(spec, selectSql(spec))
    default: {
      const { stage } = spec
      if (typeof stage === 'object') {
        const cells = namesOf(spec).map((name, index) => sql`${cellAt(index)} as ${name}`)
        return checked(spec, sql`select ${list(cells)} from ${rowsOf(stage.returned)}`)
      }
      const write = spec.kind === 'insert' ? insertSql(spec) : changeSql(spec)
      return stage === 'alone' ? write : checked(spec, write)
    }
  }
}

const namesOf = (spec: RowSpec) => [sql`_version`, ...spec.columns.map(outputName), ...linkNames(spec)]

/** Each cell keeps its position, so those that nobody reads are null. */
function carriedCells({ table, columns, carried = [] }: RowSpec): SQL[] {
  const wanted = columns.map((column) => table.key.includes(column) || carried.includes(column))
  const cells = columns
    .slice(0, wanted.lastIndexOf(true) + 1)
    .map((column, at) => (wanted[at] ? outputName(column) : sql`null`))
  return [sql`_version`, ...cells]
}

/**
 * Wraps a statement in what it has to do besides: check its rows, leave them for a later statement, or sort them
 * again. PostgreSQL tests a condition that is made only of subqueries once, even if there is no row.
 */
function checked(spec: RowSpec, statement: SQL): SQL {
  const names = list(namesOf(spec))
  const checks = checksSql(spec)
  const rows = sql`coalesce(json_agg(array[${list(carriedCells(spec))}]), '[]')::text`
  const conditions = [
    checks && sql`${checks} is null`,
    spec.carry && sql`(select set_config(${param(spec.carry)}, ${rows}, true) from result) is not null`,
    spec.endsDeadline ? sql`(select set_config('statement_timeout', null, true)) is not null` : undefined,
  ].filter((condition) => condition !== undefined)
  const order = spec.kind === 'select' && sortsAgain(spec) ? (spec.order ?? []) : []
  if (conditions.length === 0 && order.length === 0 && !(spec.kind === 'select' && spec.unmoved))
    return statement
  const where = conditions.length > 0 ? sql`\nwhere ${sql.join(conditions, sql`\n  and `)}` : sql``
  return sql`with result as (\n  ${statement}\n)\nselect ${names} from result${where}${orderBy(order, (_, index) => sortKey(index))}`
}
