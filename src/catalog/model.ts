import type { SQL } from 'drizzle-orm'
import type { PgTable } from 'drizzle-orm/pg-core'
import type { Notice } from './notices.ts'

/** How values of a type travel. `other` is any type that travels in its text form. */
export type Kind =
  | 'int'
  | 'bigint'
  | 'decimal'
  | 'float'
  | 'boolean'
  | 'text'
  | 'uuid'
  | 'json'
  | 'bytes'
  | 'date'
  | 'timestamp'
  | 'timestamptz'
  | 'enum'
  | 'other'

export interface EnumType {
  name: string
  description?: string
  labels: string[]
}

export interface Operators {
  schema: string
  names: Record<'lt' | 'lte' | 'eq' | 'gte' | 'gt', string>
  /** It has its own `like` and `ilike` too. */
  like: boolean
}

export interface ColumnType {
  /** Of the elements, for an array. */
  kind: Kind
  /** The type beneath any domains. Casts go to it, because a cast to `varchar(n)` would truncate. */
  base: { schema: string; name: string }
  /** 0 unless it is an array. */
  dimensions: number
  /** Has the btree operators. Other types are compared as text. */
  ordered: boolean
  /** An extension's type has operators of its own, which need not be on the search path. */
  operators?: Operators | undefined
  /** Equal values can have different texts, as `1.0` and `1.00` do. */
  loose: boolean
  /** A collation that calls different texts equal. */
  collation?: { schema: string; name: string } | undefined
  /** As `create table` would write it, with its length or its domain. */
  declared: string
  viaDomain: boolean
  /** The digits of a numeric that declares them. */
  precision?: number | undefined
  /** How many digits after the point it keeps, for a number or a time. */
  scale?: number
  enum?: EnumType
}

export interface Column {
  /** Unique in the catalog; stands for the column in the statement cache's keys. */
  id: string
  name: string
  field: string
  description?: string
  type: ColumnType
  notNull: boolean
  /** A new row has to be given a value for it. */
  required: boolean
  hasDefault: boolean
  /** PostgreSQL computes it, and refuses a value. */
  generated: boolean
  hidden: boolean
  /** Clients may set it. */
  writable: boolean
  /** Some role may update it and not read it, so a write does not look at its old value. */
  writeOnly: boolean
  /** Present if no table has it, and a statement works it out for each row. */
  computed?: SQL
  /** For a computed column, the tables that it reads besides its own row. */
  sees?: Sight
}

/** The tables whose rows a value depends on. A function may read any. */
export type Sight = Table[] | 'all'

export interface UniqueKey {
  /** Its name in the table's key input. */
  field: string
  columns: Column[]
  /** Why it may name more than one row, if it may. A `finer` index tells apart values that the column calls equal. */
  mayRepeat?: 'deferrable' | 'finer' | 'inherited' | undefined
  /** What keeps PostgreSQL from upserting by it, if anything does. */
  noUpsert?: 'deferrable' | 'WITHOUT OVERLAPS' | undefined
}

export type Version = ({ kind: 'xmin' } | { kind: 'integer' | 'timestamp'; column: Column }) & {
  /** `xmin` is the version, or is added to a column that does not move with every write. */
  withXmin: boolean
}

export type WriteKind = 'insert' | 'update' | 'delete'

/**
 * A foreign key, seen from one of its ends: `to` columns of `target` equal `from` columns of this row.
 * There is one for each field, and most ends have two: one under a short name, and one named by the key.
 */
export interface Relation {
  id: string
  field: string
  target: Table
  from: Column[]
  to: Column[]
  many: boolean
  /** The last columns are periods, which overlap rather than equal. A relation to one row takes the earliest. */
  overlaps?: true | undefined
  /** It leads to the target's own rows, and not to those of tables that inherit from it. */
  only?: true | undefined
  /** The database does not promise that there is a row at the other end. */
  unchecked: boolean
  /** Its field is named after the foreign key, as `messagesBySender` is. */
  byKey?: boolean
  /** What is wrong with its field, and the field to use instead. */
  deprecated?: { why: string; use: string | undefined } | undefined
}

export interface Table {
  id: string
  schema: string
  name: string
  /** How errors and messages name it: with its schema, unless that is `public`. */
  label: string
  /** The word that its GraphQL names are made from. */
  stem: string
  description?: string
  columns: Column[]
  /**
   * What identifies a row. Empty for views and tables without a key, which cannot be locked or written.
   * If other tables inherit from this one, it ends with the hidden column `tableoid`.
   */
  key: Column[]
  uniqueKeys: UniqueKey[]
  relations: Relation[]
  version: Version
  /** Its place in the global lock order, which is by schema and name so that all gateways agree on it. */
  rank: number
  readOnly: boolean
  partitioned: boolean
  rowSecurity: boolean
  /** A write may change other rows, or its own again: through a trigger, a rule or a table that shares its rows. */
  hasTriggers: boolean
  /** A delete, or a change of key, may change other rows through a foreign key. */
  cascades: boolean
  /** A policy or a trigger may silently keep a row from being written. */
  mayRefuse: boolean
  /** A trigger sees each row before it is updated, and may change it or skip it. */
  interceptsUpdates: boolean
  /** The code of such a trigger suggests that it does skip some. */
  skipsUpdates: boolean
  /** The writes for which it has a rule. Such a statement cannot be part of another. */
  ruled: WriteKind[]
  /** It is at one end of a constraint that is checked only at the commit. */
  defersConstraints?: true
  /** Its definition calls a function that makes a setting, takes an advisory lock, notifies, or reads the transaction's id. */
  callsStatefulCode?: true
  /** Present if Citus has it in its metadata. Only a `distributed` table has a column. */
  distribution?: {
    kind: 'distributed' | 'reference' | 'single shard' | 'managed local'
    column: Column | undefined
  }
  /** Other tables inherit from it. */
  inherited: boolean
  /** What cannot be done safely here, each with the reason and the remedy. */
  refusals: Partial<Record<WriteKind | 'upsert' | 'lock', string>>
  /** A digest of its definition at start-up. */
  definition: string
  /** The text of some of its values depends on the server's settings. */
  formsVary: boolean
  /** The plain values that its partial indexes mention. */
  indexConstants: string[]
  drizzle?: { exportName: string; table: PgTable }
  /** The database has no such table. It stands for what a function returns, or for no table at all. */
  virtual?: true
}

/** Its `name` is empty if the function gives it none. It is `required` if it must not be null. */
export interface Argument extends Column {
  /** It has a default. */
  optional: boolean
  variadic: boolean
}

/** One of the SQL functions that the config lists. */
export interface SqlFunction {
  schema: string
  name: string
  label: string
  field: string
  description?: string | undefined
  /** The table whose row is its first argument. That argument is not among the others. */
  owner: Table | undefined
  args: Argument[]
  /** A served table, or a virtual one. */
  result: Table
  /** Present if it returns plain values, which are then this column of `result`. */
  value: Column | undefined
  /** It returns nothing, and `value` is true. */
  isVoid: boolean
  returnsSet: boolean
  volatile: boolean
  /** It is immutable, or else may read any table. */
  sees: Sight
}

export interface Catalog {
  /** In name order. */
  tables: Table[]
  functions: SqlFunction[]
  /** Some trigger of the database can wait until the commit. */
  hasDeferredTriggers: boolean
  /** The database is that of a Citus coordinator. */
  onCitus: boolean
  /** What start-up should tell the operator. */
  notices: Notice[]
  /** All the database's schemas that have tables, whether they are served or not. */
  schemasWithTables: string[]
}

export function hasKey(table: Table): boolean {
  return table.key.length > 0
}

export function uniqueKeyOf(table: Table, columns: Column[]): UniqueKey | undefined {
  return table.uniqueKeys.find((key) => key.columns === columns)
}

export function hasLooseKey(table: Table): boolean {
  return table.key.some(({ type }) => type.loose)
}

export function versionColumn(table: Table): Column | undefined {
  return table.version.kind === 'xmin' ? undefined : table.version.column
}

/** The system columns that statements read besides the key and the version column. Grants by column leave them out. */
export function addedColumns({ version, inherited }: Table): string[] {
  return [
    ...(version.kind !== 'xmin' && version.withXmin ? ['xmin'] : []),
    ...(inherited ? ['tableoid'] : []),
  ]
}

/** Compares by code unit, which unlike a locale's order is the same on every machine. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0
}
