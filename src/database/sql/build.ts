import { type SQL, sql } from 'drizzle-orm'
import { checksSql } from './checks.ts'
import { list, orderBy } from './fragments.ts'
import { countSql, selectSql, sortKey } from './select.ts'
import type { Spec } from './spec.ts'
import { param } from './statement.ts'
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
 * Every statement has one frame: do the work, check it, and answer with a single row that holds all the rows.
 * They are sorted again here because a select that waited for a lock can return them out of order.
 */
export function buildSql(spec: Spec): SQL {
  const order = spec.kind === 'select' && spec.limit !== 1 ? (spec.order ?? []) : []
  const rows = sql`coalesce(json_agg(cells${orderBy(order, (_, index) => sortKey(index))}), '[]')::text`
  const answer = spec.carry ? sql`set_config(${param(spec.carry)}, ${rows}, true)` : rows
  const checks = checksSql(spec)
  return sql`with hit as (${bodySql(spec)}) select ${list(checks ? [answer, checks] : [answer])} from hit`
}
