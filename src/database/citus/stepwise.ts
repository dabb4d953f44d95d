import { sql } from 'drizzle-orm'
import { BOOLEAN } from '../../catalog/virtual.ts'
import { checksSql, reasonsForNone } from '../sql/checks.ts'
import { conditionSql } from '../sql/condition.ts'
import type { Cells, RowSpec } from '../sql/spec.ts'
import { read } from './reads.ts'
import { rowsIn } from './routing.ts'
import { computedColumn, type Steps, setOf } from './steps.ts'
import { change, insert } from './writes.ts'

/** Does in several statements what a spec asks of one: gets its rows, and then has the coordinator check them. */
export async function runInSteps(steps: Steps, spec: RowSpec): Promise<Cells[]> {
  const rows = await rowsFor(steps, spec)
  if (rows.length === 0) await explainNone(steps, spec)
  // The checks that are left out here look at the table, and have been made by now.
  const checks = { ...spec.checks, target: undefined, lockable: false, everyRow: false }
  const check = { ...spec, checks, order: undefined, unmoved: false, stage: { returned: setOf(rows) } }
  if (checksSql(check) || spec.exports) await steps.check(check)
  if (spec.kind === 'select' && spec.require) for (const row of rows) row.splice(spec.columns.length + 1, 1)
  return rows
}

function rowsFor(steps: Steps, spec: RowSpec): Promise<Cells[]> {
  if (spec.kind === 'insert') return insert(steps, spec)
  if (spec.kind === 'count') return read(steps, spec)
  if (spec.kind !== 'select') return change(steps, spec)
  const { table, require, checks } = spec
  const passes =
    require && computedColumn('_passes', { type: BOOLEAN }, sql`(${conditionSql(require, table)}) is true`)
  const columns = passes ? [...spec.columns, passes] : spec.columns
  return read(steps, { ...spec, columns, require: undefined }, Boolean(checks?.lockable))
}

async function explainNone(steps: Steps, spec: RowSpec): Promise<void> {
  const { table, checks: { found, besides } = {} } = spec
  if (!found || (besides && rowsIn(besides, steps.source).length > 0)) return
  for (const { where, locks, violation } of reasonsForNone(spec)) {
    const lock = locks ? ({ strength: 'exclusive' } as const) : undefined
    const rows = await read(steps, {
      kind: 'select',
      table,
      columns: table.key,
      where,
      lock,
      unversioned: true,
    })
    if (rows.length > 0) await steps.fail(violation)
  }
}
