import { type SQL, sql } from 'drizzle-orm'
import { type Column, type Table, versionColumn } from '../../catalog/model.ts'
import { unsupportedLock } from '../../support/errors.ts'
import { requireSql } from './checks.ts'
import { conditionSql, whereSql } from './condition.ts'
import {
  assigned,
  cast,
  cellAt,
  cellsOf,
  integer,
  list,
  nameOf,
  ref,
  tableRef,
  versionOf,
} from './fragments.ts'
import type { Assignment, ChangeSpec, InsertSpec } from './spec.ts'
import { param } from './statement.ts'

const LARGEST: Record<string, number> = { int2: 2 ** 15 - 1, int4: 2 ** 31 - 1 }

function now(column: Column): SQL {
  return cast(sql`clock_timestamp()`, column)
}

function raisedVersion(column: Column): SQL {
  const { kind, base, scale = 6 } = column.type
  if (kind === 'timestamp' || kind === 'timestamptz') {
    // It moves by at least the column's smallest step, even if the clock stands still or goes back.
    const step = sql`${integer(10 ** (6 - scale))} * interval '1 microsecond'`
    return sql`greatest(${now(column)}, nullif(${ref(column)}, 'infinity') + ${step})`
  }
  const largest = LARGEST[base.name]
  // A version that reaches the end of its type starts again, so that the row stays writable.
  return sql`coalesce(${largest ? sql`nullif(${ref(column)}, ${integer(largest)})` : ref(column)}, 0) + 1`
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
  if (version) parts.push(sql`${nameOf(version)} = ${raisedVersion(version)}`)
  return sql`set ${parts.length > 0 ? list(parts) : touch(table)}`
}

function returning({ kind, table, columns, stage }: ChangeSpec | InsertSpec): SQL {
  const cells = cellsOf(versionOf(table, kind !== 'delete'), columns)
  return stage === 'alone'
    ? sql` returning json_build_array(${cells})::text`
    : sql` returning ${cells} as cells`
}

export function changeSql(spec: ChangeSpec): SQL {
  const { kind, table, where, require, assignments } = spec
  const verb =
    kind === 'delete'
      ? sql`delete from ${tableRef(table)}`
      : sql`update ${tableRef(table)} ${setSql(table, assignments)}`
  const target = conditionSql(where, table)
  const filter = whereSql([target, require && requireSql(target, conditionSql(require, table))])
  return sql`${verb}${filter}${returning(spec)}`
}

export function insertSql(spec: InsertSpec): SQL {
  const { table, into, rows, onConflict } = spec
  const names = into.map(nameOf)
  const values = into.map((column, index) => cast(cellAt(index), column))
  const version = versionColumn(table)
  if (version && !version.hasDefault) {
    names.push(nameOf(version))
    values.push(table.version.kind === 'integer' ? sql`0` : now(version))
  }
  const insert = sql`insert into ${tableRef(table)}${names.length > 0 ? sql` (${list(names)})` : sql``}`
  insert.append(sql` select ${list(values)} from json_array_elements(${param(rows)}::json) given(e)`)
  if (onConflict) {
    const key = list(onConflict.key.map(nameOf))
    insert.append(sql` on conflict (${key}) do update ${setSql(table, onConflict.assignments)}`)
    if (onConflict.unless) insert.append(sql` where not ${conditionSql(onConflict.unless, table)}`)
  }
  return insert.append(returning(spec))
}
