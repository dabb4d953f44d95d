import { type SQL, sql } from 'drizzle-orm'
import { checksSql } from './checks.ts'
import { list, orderBy } from './fragments.ts'
import { countSql, selectSql, sortKey } from './select.ts'
import type { Spec } from './spec.ts'
import { param } from './statement.ts'
import { unchangedSql } from './unchanged.ts'
import { changeSql, insertSql } from './write.ts'

function bodySql(spec: Spec): SQL {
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

/**
 * A statement does the work, checks it, and answers with a single row that holds all the rows.
 * They are sorted again here because a select that waited for a lock can return them out of order.
 */
export function buildSql(spec: Spec): SQL {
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
