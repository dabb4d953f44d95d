import { type SQL, sql } from 'drizzle-orm'
import { type Column, type Table, versionColumn } from '../../catalog/model.ts'
import { unsupportedLock } from '../../support/errors.ts'
import { conditionSql, optionalSql, whereSql } from './condition.ts'
import {
  assigned,
  cast,
  cellAt,
  integer,
  list,
  nameOf,
  outputs,
  ROW,
  ref,
  rowsOf,
  tableRef,
  versionOf,
} from './fragments.ts'
import { firstFreeSql } from './select.ts'
import type { Assignment, ChangeSpec, InsertSpec } from './spec.ts'
import { param } from './statement.ts'

const LARGEST: Record<string, number> = { int2: 2 ** 15 - 1, int4: 2 ** 31 - 1 }

function now(column: Column): SQL {
  return cast(sql`clock_timestamp()`, column)
}

export function raisedVersion(column: Column): SQL {
  const { kind, base, scale = 6 } = column.type
  if (kind === 'timestamp' || kind === 'timestamptz') {
    // It moves by at least the column's smallest step, even if the clock stands still or goes back.
    const step = sql`${integer(10 ** (6 - scale))} * interval '1 microsecond'`
    return sql`greatest(${now(column)}, nullif(${ref(column)}, 'infinity') + ${step})`
  }
  const [largest, current] = [
    LARGEST[base.name],
    column.notNull ? ref(column) : sql`coalesce(${ref(column)}, 0)`,
  ]
  // A version that reaches the end of its type starts again, so that the row stays writable.
  return largest ? sql`${current} % ${integer(largest)} + 1` : sql`${current} + 1`
}

/** Any update moves xmin, so to raise it a column is set to itself. */
function touch(table: Table): SQL {
  const settable = table.columns.filter((column) => !column.generated)
  const inNoKey = (column: Column) => table.uniqueKeys.every((key) => !key.columns.includes(column))
  const column = settable.find(inNoKey) ?? settable.find((each) => !table.key.includes(each)) ?? settable[0]
  if (column) return sql`${nameOf(column)} = ${ref(column)}`
  throw unsupportedLock(
    `Every column of ${table.label} is generated, so its version cannot be raised. Use READ.`,
  )
}

function setSql(table: Table, assignments: Assignment[]): SQL {
  const parts = assignments.map((each) => sql`${nameOf(each.column)} = ${assigned(each)}`)
  const version = versionColumn(table)
  if (version && !assignments.some(({ column }) => column === version))
    parts.push(sql`${nameOf(version)} = ${raisedVersion(version)}`)
  return sql`set ${parts.length > 0 ? list(parts) : touch(table)}`
}

/** A write without its `returning`. */
export function writeSql(spec: ChangeSpec | InsertSpec): SQL {
  return spec.kind === 'insert' ? insertSql(spec) : changeSql(spec)
}

export function returning({ kind, table, columns }: ChangeSpec | InsertSpec): SQL {
  return sql`\n  returning ${outputs(versionOf(table, kind !== 'delete'), columns)}`
}

function changeSql(spec: ChangeSpec): SQL {
  const { kind, table, where, require, assignments, firstFree } = spec
  const verb =
    kind === 'delete'
      ? sql`delete from ${tableRef(table)}`
      : sql`update ${tableRef(table)}\n  ${setSql(table, assignments)}`
  return sql`${verb}${whereSql([firstFree ? firstFreeSql(spec, firstFree) : conditionSql(where, table), optionalSql(require, table)])}`
}

/** The values of new rows, by column. If some read others, those come from a subquery called `t`. */
export function newValues({ into, rows, computed = [] }: InsertSpec): {
  values: Map<Column, SQL>
  from: SQL | undefined
} {
  const texts = Array.isArray(rows) ? rows.map(param) : into.map((_, index) => cellAt(index))
  const values = new Map(into.map((column, index) => [column, cast(texts[index] as SQL, column)]))
  for (const each of computed) values.set(each.column, assigned(each))
  const from = Array.isArray(rows) ? undefined : rowsOf(rows)
  const read = [...new Set(computed.flatMap(({ value }) => ('reads' in value ? value.reads : [])))]
  if (read.length === 0) return { values, from }
  const inner = [...new Set([...into, ...read])].map((column) => {
    const value = values.get(column) as SQL
    values.set(column, ref(column))
    return sql`${into.includes(column) ? value : cast(value, column)} as ${nameOf(column)}`
  })
  return { values, from: sql`(select ${list(inner)}${from && sql` from ${from}`}) as ${ROW}` }
}

function insertSql(spec: InsertSpec): SQL {
  const { table, onConflict } = spec
  const { values, from } = newValues(spec)
  const version = versionColumn(table)
  if (version && !version.hasDefault)
    values.set(version, table.version.kind === 'integer' ? sql`0` : now(version))
  const [names, cells] = [list([...values.keys()].map(nameOf)), list([...values.values()])]
  const insert = sql`insert into ${tableRef(table)}${values.size > 0 ? sql` (${names})` : sql``}\n  `
  if (from) insert.append(sql`select ${cells} from ${from}`)
  else insert.append(values.size > 0 ? sql`values (${cells})` : sql`default values`)
  if (onConflict) {
    const { key, assignments, unless } = onConflict
    insert.append(sql`\n  on conflict (${list(key.map(nameOf))}) do update ${setSql(table, assignments)}`)
    if (unless) insert.append(sql` where not (${conditionSql(unless, table)})`)
  }
  return insert
}
