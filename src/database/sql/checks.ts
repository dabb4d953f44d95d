import { randomBytes } from 'node:crypto'
import { type SQL, sql } from 'drizzle-orm'
import { conditionSql } from './condition.ts'
import {
  cellAt,
  comparand,
  integer,
  list,
  operand,
  operator,
  resultOf,
  rowsOf,
  tableRef,
  versionOf,
} from './fragments.ts'
import { assignmentsOf } from './inputs.ts'
import { linkNames, selectSql } from './select.ts'
import { type Cells, type Condition, isCheck, type RowSet, type RowSpec, type SelectSpec } from './spec.ts'
import { param } from './statement.ts'
import { changedRow, unexpectedVersion } from './versions.ts'

/**
 * A statement fails itself by casting the name of the fault to an integer. PostgreSQL quotes the text in its
 * error, so the fault arrives with its facts as they were under the lock, and no function has to be installed in
 * the database.
 */
export type Violation =
  /** The facts are the row as it is now: its version and its key. */
  | 'unexpectedVersion'
  /** The facts are its current version, or null if it is gone, and then the row as it was first seen. */
  | 'changed'
  /** The facts, if any, are the key of a parent without a row. */
  | 'notFound'
  /** The one fact is the count. */
  | 'wrongCount'
  | 'requireFailed'
  | 'refused'
  | 'tooManyRows'
  | 'notUnique'
  /** A trigger skipped a raise of the version, or kept a write from moving it. */
  | 'notRaised'
  | 'notMoved'
  /** The one fact is the check's place among the statement's columns. */
  | 'checkFailed'
  | ExportViolation
  /** The facts are the column's field and its decimal places. */
  | 'wouldRound'

/** The facts are the export's place among those of the statement, and its number of rows. */
export type ExportViolation = 'exportMissing' | 'exportUnfit' | 'exportInfinite'

/** PostgreSQL quotes a client's bad value in the same way, so a report has a mark that no value has. */
const MARK = `lockgate ${randomBytes(6).toString('hex')}: `
const REPORT = new RegExp(String.raw`${MARK}([a-zA-Z]+)(\[.*\])?`, 's')

export function violationIn(error: { code: string; message: string }): [Violation, facts: Cells] | undefined {
  const [, name, facts = '[]'] = (error.code === '22P02' && REPORT.exec(error.message)) || []
  return name === undefined ? undefined : [name as Violation, JSON.parse(facts) as Cells]
}

const named = (violation: Violation) => sql.raw(`'${violation}'`)
const when = (test: SQL, violation: Violation) => sql`when ${test} then ${named(violation)}`
const firstOf = (whens: SQL[]) => whens.length > 0 && sql`case\n    ${sql.join(whens, sql`\n    `)}\n  end`

/** Null if `facts`, which gives an array of texts, is. */
const withFacts = (violation: Violation, facts: SQL | undefined) =>
  facts && sql`${named(violation)} || to_json(${facts})::text`

const whenWith = (test: SQL, violation: Violation, ...facts: SQL[]) =>
  sql`when ${test} then ${withFacts(violation, sql`array[${list(facts.map((fact) => sql`(${fact})::text`))}]`)}`

/** A boolean that fails its statement. The facts must not be constants alone, or it would fail as it is planned. */
export const failure = (violation: Violation, facts: SQL) =>
  sql`('${sql.raw(MARK)}' || ${withFacts(violation, facts)})::bool`

const countOf = (rows: RowSet) => sql`(select count(*) from ${rowsOf(rows)})`
const countPlus = (others: RowSet | undefined) =>
  others ? sql`count(*) + ${countOf(others)}` : sql`count(*)`

/** These see the table as it was before the statement. */
const matches = ({ table }: RowSpec, where: Condition) =>
  sql`from ${tableRef(table)} where ${conditionSql(where, table)}`

/** If a write that needed a row got none, the first of these conditions that some row meets says why. */
export function reasonsForNone({ table, checks }: RowSpec) {
  const { target, required } = checks ?? {}
  const reasons: { where: Condition; violation: Violation; locks?: boolean }[] = []
  if (target && table.mayRefuse)
    reasons.push({ where: required ? { op: 'and', of: [target, required] } : target, violation: 'refused' })
  // A row that a policy hides from the lock is refused, whether or not it meets the requirement.
  if (target && required)
    reasons.push({ where: target, violation: 'requireFailed', locks: table.rowSecurity })
  if (target && required && table.rowSecurity) reasons.push({ where: target, violation: 'refused' })
  return reasons
}

/** These run only if there is no row. */
function whyNone(spec: RowSpec): SQL[] {
  const none = sql`${countPlus(spec.checks?.besides)} = 0`
  const reasons = reasonsForNone(spec).map(({ where, violation, locks }) => {
    const lock = sql.raw(locks ? ' for no key update' : '')
    return when(sql`${none} and exists (select true ${matches(spec, where)}${lock})`, violation)
  })
  return [...reasons, when(none, 'notFound')]
}

/** Whether a write left a version as it was. */
function notMoved(spec: RowSpec): SQL {
  const { table } = spec
  const by = assignmentsOf(spec)
  const same = table.key.map(
    (column) => sql`${operand(column)} ${operator(column, 'eq')} ${comparand(resultOf(column), column)}`,
  )
  same.push(sql`${versionOf(table)} = result._version`)
  if (by.length > 0) same.push(sql`not (${conditionSql({ op: 'unaffected', by }, table)})`)
  const stood = sql`bool_or(exists (select from ${tableRef(table)} where ${sql.join(same, sql` and `)}))`
  return when(stood, by.length > 0 ? 'notMoved' : 'notRaised')
}

function severalRows(spec: RowSpec): SQL {
  const { table, checks: { target } = {} } = spec
  const mayRepeat = table.uniqueKeys.some((key) => key.mayRepeat)
  if (target && mayRepeat) return sql`(select count(*) ${matches(spec, target)}) > 1`
  const links = linkNames(spec)
  return links.length > 0 ? sql`count(*) > count(distinct array[${list(links)}])` : sql`count(*) > 1`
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
  return when(sql`count(*) < (select count(*) from (${visible}) as visible)`, 'refused')
}

/** The cells of the first parent that has no row. */
function childless(spec: SelectSpec): SQL | undefined {
  if (!spec.perParent) return undefined
  const asked = sql`select array[${list(spec.perParent.positions.map(cellAt))}] from ${rowsOf(spec.perParent.parents)}`
  return sql`(${asked} except select array[${list(linkNames(spec))}] from result limit 1)`
}

function rowChecks(spec: RowSpec): SQL[] {
  return spec.columns.flatMap((column, index) => {
    if (!isCheck(column)) return []
    const orphan = spec.kind === 'select' ? childless(spec) : undefined
    const missing = column.check.needsRow
      ? sql` or ${orphan ? sql`${orphan} is not null` : sql`count(*) = 0`}`
      : sql``
    return whenWith(sql`bool_or(${resultOf(column)} = 'false')${missing}`, 'checkFailed', integer(index))
  })
}

function exportChecks({ exports = [], checks }: RowSpec): SQL[] {
  const counted = new Set(checks?.found && checks.single ? [false] : [])
  return exports.flatMap(({ into: { list }, column, notNull, finite }, index) => {
    const fails = (test: SQL, violation: Violation, rows = sql``) =>
      sql`when ${test} then '${sql.raw(`${violation}[${index}`)}${rows}]'`
    const value = resultOf(column)
    const whens: SQL[] = []
    if (!counted.has(list))
      whens.push(
        fails(list ? sql`count(*) = 0` : sql`count(*) <> 1`, 'exportMissing', sql`, ' || count(*) || '`),
      )
    counted.add(list)
    if (notNull && !column.notNull)
      whens.push(fails(list ? sql`count(${value}) < count(*)` : sql`min(${value}) is null`, 'exportUnfit'))
    const infinite = (text: SQL) => sql`${text} like '%NaN%' or ${text} like '%Infinity%'`
    if (finite)
      whens.push(
        fails(list ? sql`bool_or(${infinite(value)})` : infinite(sql`min(${value})`), 'exportInfinite'),
      )
    return whens
  })
}

/** A value of all the rows of `result` together. It is null, or else fails the statement. The first fault wins. */
export function checksSql(spec: RowSpec): SQL | undefined {
  const { table, checks = {} } = spec
  const { lockable, single, named, seen, found, within, everyRow, moved, atMost, alongside, count, besides } =
    checks
  const select = spec.kind === 'select' ? spec : undefined
  const before: SQL[] = []
  if (lockable && select) before.push(hiddenFromLock(select))
  if (single) before.push(when(severalRows(spec), 'notUnique'))

  const aboutOneRow = [
    withFacts('unexpectedVersion', unexpectedVersion(table, checks)),
    withFacts('changed', named && changedRow(table, named, checks.held, true)),
    withFacts('changed', seen && changedRow(table, seen, checks.held, false)),
    withFacts('notFound', found && select ? childless(select) : undefined),
  ].filter((report) => report !== undefined)

  const after = found && !select?.perParent ? whyNone(spec) : []
  if (within) after.push(when(sql`count(*) > ${countOf(within)}`, 'notUnique'))
  if (select?.require) after.push(when(sql`not bool_and(_passes)`, 'requireFailed'))
  if (everyRow && spec.kind === 'update')
    after.push(when(sql`count(*) < (select count(*) ${matches(spec, spec.where)})`, 'notRaised'))
  if (moved) after.push(notMoved(spec))
  if (atMost) after.push(when(sql`${countPlus(alongside)} > ${param(atMost)}::int8`, 'tooManyRows'))
  if (count)
    after.push(
      whenWith(sql`${countPlus(besides)} <> ${param(count)}::int8`, 'wrongCount', countPlus(besides)),
    )
  after.push(...rowChecks(spec), ...exportChecks(spec))

  const parts =
    aboutOneRow.length > 0
      ? [firstOf(before), ...aboutOneRow, firstOf(after)]
      : [firstOf([...before, ...after])]
  const faults = parts.filter((part) => part !== false)
  if (faults.length === 0) return undefined
  const fault = faults.length > 1 ? sql`coalesce(${sql.join(faults, sql`,\n  `)})` : faults[0]
  return sql`('${sql.raw(MARK)}' || ${fault})::int`
}
