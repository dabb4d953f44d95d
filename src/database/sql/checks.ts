import { randomBytes } from 'node:crypto'
import { type SQL, sql } from 'drizzle-orm'
import type { Table } from '../../catalog/model.ts'
import { conditionSql } from './condition.ts'
import { cellAt, identityOfGiven, indexOf, integer, list, rowsOf, tableRef } from './fragments.ts'
import { selectSql } from './select.ts'
import type { Cells, Checks, PerParent, SelectSpec, Spec } from './spec.ts'
import { param } from './statement.ts'

/**
 * A statement fails itself by casting a description of the fault to an integer. PostgreSQL quotes the text
 * in its error, so the fault arrives with the facts as they were under the lock, and no function has to be
 * installed in the database.
 */
export type Violation =
  /** `row` is as it is now. */
  | { check: 'expectedVersion'; row: Cells }
  /** `row` is as it was first seen; `current` is null if it is gone. */
  | { check: 'seen'; row: Cells; current: string | null }
  /** `key` is that of a parent without a row. */
  | { check: 'found'; key?: string[] }
  | { check: 'require' | 'refused' | 'atMost' | 'notUnique' }
  | { check: 'count'; count: number }

/** PostgreSQL quotes a client's bad value in the same way, so a report has a mark that no value has. */
const HEADING = `lockgate check failed ${randomBytes(8).toString('hex')}: `
const REPORT = new RegExp(String.raw`${HEADING}(\{.*\})`, 's')

export function violationIn(error: { code: string; message: string }): Violation | undefined {
  const report = error.code === '22P02' ? REPORT.exec(error.message)?.[1] : undefined
  return report === undefined ? undefined : (JSON.parse(report) as Violation)
}

function report(check: Violation['check'], facts = sql``): SQL {
  return sql`json_build_object('check', ${sql.raw(`'${check}'`)}${facts})`
}

const when = (fault: SQL, then: SQL) => sql`case when ${fault} then ${then} end`
const keyCells = (table: Table) => sql`cells[2:${integer(table.key.length + 1)}]`

function versionChecks(table: Table, { held, expectedVersion, seen, allSeen }: Checks): SQL[] {
  const given = identityOfGiven(table)
  const notHeldAt = (identity: SQL, version: SQL) =>
    held ? sql` and not ${indexOf(held, sql`${given} || (e ->> 0)`)} ? (${identity} || ${version})` : sql``
  const checks: SQL[] = []
  if (expectedVersion) {
    const expected = param(expectedVersion)
    const row = sql`, 'row', cells[1:${integer(table.key.length + 1)}]`
    const stale = sql`cells[1] <> ${expected}${notHeldAt(sql`${keyCells(table)}::text`, expected)}`
    checks.push(sql`(select ${report('expectedVersion', row)} from hit where ${stale} limit 1)`)
  }
  if (seen) {
    const current = sql`((select jsonb_object_agg(${keyCells(table)}::text, cells[1]) from hit) ->> ${given})`
    const stale = sql`${current} ${sql.raw(allSeen ? 'is distinct from' : '<>')} (e ->> 0)${notHeldAt(given, sql`(e ->> 0)`)}`
    const cells = list([cellAt(0), ...table.key.map((_, index) => cellAt(index + 1))])
    const facts = sql`, 'row', json_build_array(${cells}), 'current', ${current}`
    checks.push(sql`(select ${report('seen', facts)} from ${rowsOf(seen)} where ${stale} limit 1)`)
  }
  return checks
}

/** Why a statement that needed a row got none. It runs only then, and sees the row as it was before. */
function whyNone(spec: Spec): SQL {
  if ((spec.kind !== 'update' && spec.kind !== 'delete') || !spec.table.mayRefuse) return report('found')
  const { table, where } = spec
  const exists = sql`exists (select from ${tableRef(table)} where ${conditionSql(where, table)})`
  return sql`case when ${exists} then ${report('refused')} else ${report('found')} end`
}

const failing = (fault: SQL) => sql`('${sql.raw(HEADING)}' || ${fault}::text)::int`

/**
 * A condition for a write that is true, or else fails the statement. It repeats `target` because PostgreSQL
 * may test it on rows that it has not yet ruled out.
 */
export function requireSql(target: SQL, require: SQL): SQL {
  return sql`${failing(when(sql`${target} and ${require} is not true`, report('require')))} is null`
}

function childless({ parents, positions }: PerParent, width: number): SQL {
  const asked = sql`select array[${list(positions.map(cellAt))}] as key from ${rowsOf(parents)}`
  const missing = sql`${asked} except select cells[${integer(width + 2)}:] from hit`
  return sql`(select ${report('found', sql`, 'key', key`)} from (${missing}) missing limit 1)`
}

function hiddenFromLock({ table, where, perParent }: SelectSpec): SQL {
  const visible = selectSql({
    kind: 'select',
    table,
    columns: table.key,
    where,
    perParent,
    unversioned: true,
  })
  return when(sql`count(*) < (select count(*) from (${visible}) visible)`, report('refused'))
}

/** An expression over the rows called `hit` that is null, or else fails the statement. The first fault wins. */
export function checksSql(spec: Spec): SQL | undefined {
  const { found, count, atMost, alongside, lockable } = spec.checks ?? {}
  const faults = versionChecks(spec.table, spec.checks ?? {})
  if (lockable && spec.kind === 'select') faults.unshift(hiddenFromLock(spec))
  if (found && spec.kind === 'select' && spec.perParent)
    faults.push(childless(spec.perParent, spec.columns.length))
  else if (found) faults.push(when(sql`count(*) = 0`, whyNone(spec)))
  if (found && spec.kind !== 'select') faults.push(when(sql`count(*) > 1`, report('notUnique')))
  if (spec.kind === 'select' && spec.require) faults.push(when(sql`not bool_and(passes)`, report('require')))
  if (atMost) {
    const others = alongside ? sql` + (select count(*) from ${rowsOf(alongside)})` : sql``
    faults.push(when(sql`count(*)${others} > ${param(atMost)}::int8`, report('atMost')))
  }
  if (count)
    faults.push(when(sql`count(*) <> ${param(count)}::int8`, report('count', sql`, 'count', count(*)`)))
  if (faults.length === 0) return undefined
  return failing(sql`coalesce(${list(faults)})`)
}
