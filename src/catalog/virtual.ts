import type { SQL } from 'drizzle-orm'
import type { Column, ColumnType, Kind, Table } from './model.ts'

/** Columns and tables that the database does not have, with which statements treat other things as rows. */

export function builtInType(kind: Kind, name: string): ColumnType {
  const base = { schema: 'pg_catalog', name }
  return { kind, base, dimensions: 0, ordered: true, loose: false, declared: name, viaDomain: false }
}

export const BOOLEAN = builtInType('boolean', 'bool')
export const INTEGER = builtInType('int', 'int4')

export function virtualColumn(id: string, name: string, type: ColumnType, computed?: SQL): Column {
  return {
    id,
    name,
    field: name,
    type,
    notNull: false,
    required: false,
    hasDefault: false,
    generated: true,
    hidden: false,
    writable: false,
    writeOnly: false,
    computed,
  }
}

export function virtualTable(id: string, label: string, columns: Column[]): Table {
  return {
    id,
    schema: '',
    name: label,
    label,
    stem: label,
    columns,
    key: [],
    uniqueKeys: [],
    relations: [],
    version: { kind: 'xmin', withXmin: false },
    rank: -1,
    readOnly: true,
    partitioned: false,
    rowSecurity: false,
    hasTriggers: false,
    cascades: false,
    mayRefuse: false,
    interceptsUpdates: false,
    skipsUpdates: false,
    ruled: [],
    inherited: false,
    refusals: {},
    definition: '',
    formsVary: true,
    indexConstants: [],
    virtual: true,
  }
}

/** It has one row and no columns. An expression about variables alone is computed on that row. */
export const NO_TABLE = virtualTable('none', '', [])
