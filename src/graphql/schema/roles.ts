import type { GraphQLField } from 'graphql'
import type { Column, Relation, Table } from '../../catalog/model.ts'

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

/** What a generated field is for. The planner works from this; a field without one is a user's own. */
export type Role =
  | { kind: TableOperation; table: Table }
  | { kind: 'lockAll'; tables: Map<string, Table> }
  | { kind: 'begin' | 'commit' | 'rollback' | 'admin' }
  | { kind: 'column'; table: Table; column: Column }
  | { kind: 'version' | 'lockMode'; table: Table }
  | { kind: 'relation'; table: Table; relation: Relation }
  /** A part of a connection or of another wrapper, which is the property of that name. */
  | { kind: 'part' }

export function roleOf(field: GraphQLField<unknown, unknown>): Role | undefined {
  return field.extensions.lockgate as Role | undefined
}

/** True for a field of a user's own that runs their code, as opposed to one that exposes a property. */
export function hasCustomResolver(field: GraphQLField<unknown, unknown>): boolean {
  return !roleOf(field) && field.resolve !== undefined && field.extensions.pothosExposedField === undefined
}
