import { randomBytes } from 'node:crypto'
import { type SQL, sql } from 'drizzle-orm'
import { type Column, hasLooseKey, type Table } from '../../catalog/model.ts'
import { conditionSql } from './condition.ts'
import {
  cellAt,
  comparand,
  identityOfGiven,
  indexOf,
  integer,
  list,
  operand,
  operator,
  rowsOf,
  tableRef,
  versionOf,
} from './fragments.ts'
import { assignmentsOf } from './inputs.ts'
import { selectSql } from './select.ts'
import type { Assignment, Cells, Checks, Condition, PerParent, RowSet, RowSpec, SelectSpec } from './spec.ts'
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
  /** A trigger skipped a raise of the version, or kept a write from moving it. */
  | { check: 'notRaised' | 'notMoved' }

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

const keyCell = (index: number) => sql`cells[${integer(index + 2)}]`

/** A JSON object with the version that each row of the answer has, under the key as `rows` spell it. */
function currentVersions(table: Table, rows: RowSet): SQL {
  if (!hasLooseKey(table)) return sql`(select jsonb_object_agg(${keyCells(table)}::text, cells[1]) from hit)`
  const equal = table.key.map((column, index) => {
    const { collation } = column.type
    const collate = collation
      ? sql` collate ${sql.identifier(collation.schema)}.${sql.identifier(collation.name)}`
      : sql``
    return sql`${comparand(cellAt(index + 1), column)} ${operator(column, 'eq')} ${comparand(keyCell(index), column)}${collate}`
  })
  // Equal keys may have different texts, so the type compares them. A full join is never a nested loop.
  return sql`(select jsonb_object_agg(${identityOfGiven(table)}, cells[1]) from ${rowsOf(rows)} full join hit on ${sql.join(equal, sql` and `)})`
}

function versionChecks(table: Table, { held, expectedVersion, columnOnly, seen, named }: Checks): SQL[] {
  const given = identityOfGiven(table)
  const notHeldAt = (identity: SQL, version: SQL, part = (whole: SQL) => whole) =>
    held
      ? sql` and not ${indexOf(held, sql`${given} || ${part(cellAt(0))}`)} ? (${identity} || ${version})`
      : sql``
  const checks: SQL[] = []
  if (expectedVersion) {
    const expected = param(expectedVersion)
    const part = (whole: SQL) => (columnOnly ? sql`split_part(${whole}, '.', 1)` : whole)
    const row = sql`, 'row', cells[1:${integer(table.key.length + 1)}]`
    const stale = sql`${part(sql`cells[1]`)} <> ${expected}${notHeldAt(sql`${keyCells(table)}::text`, expected, part)}`
    checks.push(sql`(select ${report('expectedVersion', row)} from hit where ${stale} limit 1)`)
  }
  for (const [rows, differs] of [
    [named, sql`is distinct from`],
    [seen, sql`<>`],
  ] as const) {
    if (!rows) continue
    const current = sql`(${currentVersions(table, rows)} ->> ${given})`
    const stale = sql`${current} ${differs} ${cellAt(0)}${notHeldAt(given, cellAt(0))}`
    const cells = list([cellAt(0), ...table.key.map((_, index) => cellAt(index + 1))])
    const facts = sql`, 'row', json_build_array(${cells}), 'current', ${current}`
    checks.push(sql`(select ${report('seen', facts)} from ${rowsOf(rows)} where ${stale} limit 1)`)
  }
  return checks
}

const countOf = (rows: RowSet) => sql`(select count(*) from ${rowsOf(rows)})`
const countWhere = (table: Table, where: Condition) =>
  sql`(select count(*) from ${tableRef(table)} where ${conditionSql(where, table)})`

/** Why a statement that needed a row got none. It runs only then, and sees the row as it was before. */
function whyNone(spec: RowSpec): SQL {
  const { table } = spec
  const target = spec.kind === 'update' || spec.kind === 'delete' ? spec.where : spec.checks?.target
  if (!target || !table.mayRefuse) return report('found')
  return sql`case when ${countWhere(table, target)} > 0 then ${report('refused')} else ${report('found')} end`
}

/** Whether a write left a version as it was. The statement's own view of the table is from before the write. */
function notMoved(table: Table, assignments: Assignment[]): SQL {
  const isOwn = (column: Column, index: number) =>
    sql`${operand(column)} ${operator(column, 'eq')} ${comparand(sql`hit.${keyCell(index)}`, column)}`
  const changed =
    assignments.length > 0
      ? sql` and not ${conditionSql({ op: 'unaffected', by: assignments }, table)}`
      : sql``
  const before = sql`${sql.join(table.key.map(isOwn), sql` and `)} and ${versionOf(table)} = hit.cells[1]${changed}`
  return sql`bool_or(exists (select from ${tableRef(table)} where ${before}))`
}

function severalRows(spec: RowSpec): SQL {
  const target = spec.checks?.target
  if (target) return sql`${countWhere(spec.table, target)} > 1`
  if (spec.kind !== 'select' || !spec.perParent) return sql`count(*) > 1`
  return sql`count(*) > count(distinct cells[${integer(spec.columns.length + 2)}:])`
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
export function checksSql(spec: RowSpec): SQL | undefined {
  const { table, checks = {} } = spec
  const { found, single, count, besides, within, everyRow, moved, atMost, alongside, lockable } = checks
  const plus = (others: RowSet | undefined) => (others ? sql`(count(*) + ${countOf(others)})` : sql`count(*)`)
  const faults = versionChecks(table, checks)
  if (single) faults.unshift(when(severalRows(spec), report('notUnique')))
  if (lockable && spec.kind === 'select') faults.unshift(hiddenFromLock(spec))
  if (found && spec.kind === 'select' && spec.perParent)
    faults.push(childless(spec.perParent, spec.columns.length))
  else if (found) faults.push(when(sql`${plus(besides)} = 0`, whyNone(spec)))
  if (within) faults.push(when(sql`count(*) > ${countOf(within)}`, report('notUnique')))
  if (spec.kind === 'select' && spec.require) faults.push(when(sql`not bool_and(passes)`, report('require')))
  if (everyRow && spec.kind === 'update')
    faults.push(when(sql`count(*) < ${countWhere(table, spec.where)}`, report('notRaised')))
  if (moved) {
    const assignments = assignmentsOf(spec)
    faults.push(when(notMoved(table, assignments), report(assignments.length > 0 ? 'notMoved' : 'notRaised')))
  }
  if (atMost) faults.push(when(sql`${plus(alongside)} > ${param(atMost)}::int8`, report('atMost')))
  if (count)
    faults.push(
      when(sql`${plus(besides)} <> ${param(count)}::int8`, report('count', sql`, 'count', ${plus(besides)}`)),
    )
  if (faults.length === 0) return undefined
  return failing(sql`coalesce(${list(faults)})`)
}
