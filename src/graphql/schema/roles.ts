import type { GraphQLField } from 'graphql'
import type { Column, ColumnType, Relation, SqlFunction, Table } from '../../catalog/model.ts'

export type TableOperation =
  | 'find'
  | 'list'
  | 'create'
  | 'createMany'
  | 'upsert'
  | 'update'
  | 'updateMany'
  | 'delete'
  | 'deleteMany'
  | 'lock'

export type Statistic = 'sum' | 'avg' | 'min' | 'max'

/** What a generated field is for. The planner works from this; a field without one is a user's own. */
export type Role =
  | { kind: TableOperation; table: Table }
  | { kind: 'lockAll'; tables: Map<string, Table> }
  | { kind: 'begin' | 'commit' | 'rollback' | 'admin' | 'each' }
  | { kind: 'column'; table: Table; column: Column }
  | { kind: 'version' | 'lockMode'; table: Table }
  | { kind: 'relation'; table: Table; relation: Relation }
  | { kind: 'function'; called: SqlFunction }
  /** `_computed`, on a row or on a root type, and one of its fields. */
  | { kind: 'computed'; table: Table }
  | { kind: 'expression'; type: ColumnType }
  /** A connection's `aggregate`, its `sum` and the like, and one value. `count` has no column. */
  | { kind: 'aggregate' }
  | { kind: 'statistics'; name: Statistic }
  | { kind: 'statistic'; column: Column | undefined; type: ColumnType }
  /** A part of a connection or of another wrapper, which is the property of that name. */
  | { kind: 'part' }

export function roleOf(field: GraphQLField<unknown, unknown>): Role | undefined {
  return field.extensions.lockgate as Role | undefined
}

/** The table whose rows a field returns, or that it is a field of. */
export function tableOf(role: Role | undefined): Table | undefined {
  if (role?.kind === 'relation') return role.relation.target
  if (role?.kind === 'function') return role.called.result
  return role && 'table' in role ? role.table : undefined
}

/** True for a field of a user's own that runs their code, as opposed to one that exposes a property. */
export function hasCustomResolver(field: GraphQLField<unknown, unknown>): boolean {
  return !roleOf(field) && field.resolve !== undefined && field.extensions.pothosExposedField === undefined
}
