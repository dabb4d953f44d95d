import { type SQL, sql } from 'drizzle-orm'
import { checksSql } from './checks.ts'
import { cellAt, list, orderBy, outputName, rowsOf } from './fragments.ts'
import { countSql, linkNames, selectSql, sortKey, sortsAgain } from './select.ts'
import type { Export, RowSpec, Spec } from './spec.ts'
import { param } from './statement.ts'
import { returning, writeSql } from './write.ts'

export function buildSql(spec: Spec): SQL {
  switch (spec.kind) {
    case 'savepoint':
      return sql`savepoint lockgate_version`
    case 'runDeferred':
      return sql`set constraints all immediate`
    default: {
      const { stage } = spec
      if (typeof stage !== 'object') return stage === 'alone' ? rowsSql(spec) : checked(spec, rowsSql(spec))
      const passes = spec.kind === 'select' && spec.require ? [PASSES] : []
      const cells = namesOf(spec, passes).map(
        (name, index) => sql`${cellAt(index)}${sql.raw(name === PASSES ? '::bool' : '')} as ${name}`,
      )
      return checked(spec, sql`select ${list(cells)} from ${rowsOf(stage.returned)}`)
    }
  }
}

function rowsSql(spec: RowSpec): SQL {
  if (spec.kind === 'count') return countSql(spec)
  if (spec.kind === 'select') return selectSql(spec)
  return sql`${writeSql(spec)}${returning(spec)}`
}

function exportSql({ into, column }: Export): SQL {
  const name = outputName(column)
  const value = into.list ? sql`json_agg(${name})::text` : sql`min(${name})`
  const text = into.nullable ? sql`coalesce('=' || ${value}, '')` : value
  return sql`set_config('${sql.raw(into.setting)}', ${text}, true)`
}

const PASSES = sql`_passes`

function namesOf(spec: RowSpec, more: SQL[] = []): SQL[] {
  return [sql`_version`, ...spec.columns.map(outputName), ...more, ...linkNames(spec)]
}

/** Each cell keeps its position, so those that nobody reads are null. */
function carriedCells({ table, columns, carried = [] }: RowSpec): SQL[] {
  const wanted = columns.map((column) => table.key.includes(column) || carried.includes(column))
  const cells = columns
    .slice(0, wanted.lastIndexOf(true) + 1)
    .map((column, at) => (wanted[at] ? outputName(column) : sql`null`))
  return [sql`_version`, ...cells]
}

/**
 * Wraps a statement in what it has to do besides: check its rows, leave them for later statements, or sort them
 * again. PostgreSQL tests a condition that is made only of subqueries once, even if there is no row. `ahead` is
 * a `with` query that the statement reads.
 */
export function checked(spec: RowSpec, statement: SQL, ahead?: SQL): SQL {
  const names = list(namesOf(spec))
  const rows = sql`coalesce(json_agg(array[${list(carriedCells(spec))}]), '[]')::text`
  const effects = [
    checksSql(spec),
    spec.carry && sql`set_config(${param(spec.carry)}, ${rows}, true)`,
    ...(spec.exports ?? []).map(exportSql),
  ].filter((effect) => effect !== undefined)
  const all = effects.length > 1 ? sql`concat(${sql.join(effects, sql`,\n  `)})` : effects[0]
  const conditions = [
    // It has to give one row, also where no part of it is an aggregate.
    all &&
      sql`(select ${all} from result group by ()) is ${sql.raw(spec.carry || spec.exports ? 'not null' : 'null')}`,
    spec.endsDeadline ? sql`(select set_config('statement_timeout', null, true)) is not null` : undefined,
  ].filter((condition) => condition !== undefined)
  const order = spec.kind === 'select' && sortsAgain(spec) ? (spec.order ?? []) : []
  if (conditions.length === 0 && order.length === 0 && !(spec.kind === 'select' && spec.unmoved))
    return ahead ? sql`with ${ahead}\n${statement}` : statement
  const where = conditions.length > 0 ? sql`\nwhere ${sql.join(conditions, sql`\n  and `)}` : sql``
  return sql`with ${ahead && sql`${ahead}, `}result as (\n  ${statement}\n)\nselect ${names} from result${where}${orderBy(order, (_, index) => sortKey(index))}`
}
