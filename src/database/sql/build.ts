import { type SQL, sql } from 'drizzle-orm'
import { checksSql } from './checks.ts'
import { list, orderBy, rowsOf } from './fragments.ts'
import { countSql, selectSql, sortKey } from './select.ts'
import type { RowSpec, Spec } from './spec.ts'
import { param } from './statement.ts'
import { unchangedSql } from './unchanged.ts'
import { changeSql, insertSql } from './write.ts'

function bodySql(spec: RowSpec): SQL {
  if ('stage' in spec && typeof spec.stage === 'object')
    return sql`select array(select json_array_elements_text(e)) as cells from ${rowsOf(spec.stage.returned)}`
  switch (spec.kind) {
    case 'select':
      return selectSql(spec)
    case 'count':
      return countSql(spec)
    case 'insert':
      return insertSql(spec)
    default:
      return changeSql(spec)
  }
}

export function buildSql(spec: Spec): SQL {
  switch (spec.kind) {
    case 'savepoint':
      return sql`savepoint lockgate_version`
    case 'runDeferred':
      return sql`set constraints all immediate`
    default:
      return 'stage' in spec && spec.stage === 'alone' ? bodySql(spec) : checkedSql(spec)
  }
}

/**
 * A statement does the work, checks it, and answers with a single row that holds all the rows.
 * They are sorted again here because a select that waited for a lock can return them out of order.
 */
function checkedSql(spec: RowSpec): SQL {
  const order = spec.kind === 'select' && spec.limit !== 1 && !spec.anyOrder ? (spec.order ?? []) : []
  const rows = sql`coalesce(json_agg(cells${orderBy(order, (_, index) => sortKey(index))}), '[]')::text`
  const answer = spec.carry ? sql`set_config(${param(spec.carry)}, ${rows}, true)` : rows
  const after = spec.thenDeadline && sql`set_config('statement_timeout', ${param(spec.thenDeadline)}, true)`
  const extras = [checksSql(spec), after].filter((extra) => extra !== undefined)
  const unchanged = unchangedSql(spec)
  if (spec.kind === 'select' && order.length === 0 && !spec.carry && extras.length === 0 && !spec.perParent) {
    // With nothing to check, sort or leave behind, the rows need not be gathered first.
    return sql`${unchanged && sql`with ${unchanged} `}select json_build_array(cells)::text from (${bodySql(spec)}) hit`
  }
  return sql`with hit as (${bodySql(spec)})${unchanged && sql`, ${unchanged}`} select ${list([answer, ...extras])} from hit`
}
