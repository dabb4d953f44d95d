import { getTableColumns, is } from 'drizzle-orm'
import { toSnakeCase } from 'drizzle-orm/casing'
import {
  getMaterializedViewConfig,
  getTableConfig,
  getViewConfig,
  type PgColumn,
  PgMaterializedView,
  PgTable,
  PgView,
} from 'drizzle-orm/pg-core'
import { SetupError } from '../support/errors.ts'
import type { ForeignKeyFacts, TableFacts } from './introspect.ts'

/** A table or view that a Drizzle module exports. */
export interface Declared {
  exportName: string
  schema: string
  name: string
  table?: PgTable
}

export function qualifiedName(table: PgTable): { schema: string; name: string } {
  const { schema = 'public', name } = getTableConfig(table)
  return { schema, name }
}

export function declaredIn(module: Record<string, unknown>): Declared[] {
  const declared = Object.entries(module).flatMap(([exportName, value]): Declared[] => {
    if (is(value, PgTable)) return [{ exportName, ...qualifiedName(value), table: value }]
    const view = is(value, PgView)
      ? getViewConfig(value)
      : is(value, PgMaterializedView) && getMaterializedViewConfig(value)
    return view ? [{ exportName, schema: view.schema ?? 'public', name: view.name }] : []
  })
  if (declared.length === 0) {
    throw new SetupError('drizzleSchema exports no PostgreSQL table. Export each pgTable() by name.')
  }
  return declared
}

/** Finds a Drizzle column among the database's. One without a name of its own may be in snake case there. */
export function matchColumn<T extends { name: string }>(column: PgColumn, among: T[]): T | undefined {
  const named = (name: string) => among.find((each) => each.name === name)
  return named(column.name) ?? (column.keyAsName ? named(toSnakeCase(column.name)) : undefined)
}

/**
 * The module decides which columns there are, what they are called, and may add relations. Types, unique
 * keys and triggers are still the database's: a lock is only safe if those are true.
 */
export function overlay(table: PgTable, facts: TableFacts, all: TableFacts[]) {
  const nameOf = (column: PgColumn, owner: TableFacts) => {
    const found = matchColumn(column, owner.columns)
    if (found) return found.name
    throw new SetupError(
      `drizzleSchema declares the column ${owner.name}.${column.name}, which the database lacks. Run your migrations.`,
    )
  }
  const properties = new Map(
    Object.entries(getTableColumns(table)).map(([property, column]) => [nameOf(column, facts), property]),
  )
  const foreignKeys = getTableConfig(table).foreignKeys.flatMap((key): ForeignKeyFacts[] => {
    const { columns, foreignTable, foreignColumns } = key.reference()
    const { schema, name } = qualifiedName(foreignTable)
    const target = all.find((each) => each.schema === schema && each.name === name)
    if (!target) return []
    return [
      {
        name: key.getName(),
        columns: columns.map((column) => nameOf(column, facts)),
        targetSchema: schema,
        targetName: name,
        targetColumns: foreignColumns.map((column) => nameOf(column, target)),
        unchecked: true,
        heirsUnchecked: false,
        temporal: false,
        onPartition: false,
        targetPartitionOf: null,
      },
    ]
  })
  return { properties, foreignKeys }
}
