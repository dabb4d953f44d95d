import { hasKey, type Table } from '../../catalog/model.ts'
import { resolverFor } from '../run/resolvers.ts'
import { type FieldSpec, ListOf, outputObject, type TypeRef } from './builder.ts'
import type { TableNames } from './names.ts'
import type { Role } from './roles.ts'
import { type InputTools, type TableInputs, tableInputs } from './table-inputs.ts'
import type { ValueTypes } from './value-types.ts'

export interface TableTypes extends TableInputs {
  table: Table
  names: TableNames
  object: object
  connection: object
}

export interface TypeTools extends InputTools {
  lockMode: object
  pageInfo: object
}

export function generated(role: Role, type: TypeRef, rest: Partial<FieldSpec> = {}): FieldSpec {
  return { type, extensions: { lockgate: role }, resolve: resolverFor(role), ...rest }
}

export const part = (type: TypeRef, rest?: Partial<FieldSpec>) => generated({ kind: 'part' }, type, rest)

export function listArguments({ filter, orderBy }: TableInputs): FieldSpec['args'] {
  return {
    where: { type: filter },
    orderBy: orderBy && { type: new ListOf(orderBy) },
    first: { type: 'Int' },
    after: { type: 'String' },
    last: { type: 'Int' },
    before: { type: 'String' },
    offset: { type: 'Int' },
  }
}

export function columnFields(table: Table, values: ValueTypes): Record<string, FieldSpec> {
  const fields = table.columns
    .filter((column) => !column.hidden)
    .map((column) => {
      const { notNull, description, field } = column
      return [
        field,
        generated({ kind: 'column', table, column }, values.typeOf(column), {
          nullable: !notNull,
          description,
        }),
      ]
    })
  return Object.fromEntries(fields)
}

/** A table's types. Its relations are added once every table has them. */
export function tableTypes(table: Table, names: TableNames, tools: TypeTools): TableTypes {
  const { builder, values, lockMode, pageInfo } = tools
  const columns = columnFields(table, values)
  const object = outputObject(
    builder,
    names.type,
    { description: table.description, extensions: { table } },
    () => ({
      ...columns,
      _version:
        hasKey(table) &&
        generated({ kind: 'version', table }, 'RowVersion', { description: 'Pass it to expectVersion.' }),
      _lockMode:
        hasKey(table) && generated({ kind: 'lockMode', table }, lockMode, { description: 'The level held.' }),
    }),
  )
  const edge = outputObject(builder, names.types.Edge, {}, () => ({
    cursor: part('String'),
    node: part(object),
  }))
  const connection = outputObject(builder, names.types.Connection, {}, () => ({
    nodes: part(new ListOf(object)),
    edges: part(new ListOf(edge)),
    pageInfo: part(pageInfo),
    totalCount: part('Int', { description: 'How many rows match, on all pages.' }),
  }))
  return { table, names, object, connection, ...tableInputs(table, names, tools) }
}
