import { hasKey, type Table } from '../../catalog/model.ts'
import { resolverFor } from '../run/resolvers.ts'
import { type FieldSpec, ListOf, outputObject, type TypeRef } from './builder.ts'
import type { TableNames } from './names.ts'
import type { Role } from './roles.ts'
import { type InputTools, type TableInputs, tableInputs } from './table-inputs.ts'

export interface TableTypes extends TableInputs {
  table: Table
  names: TableNames
  object: object
  connection: object
}

export interface TypeTools extends InputTools {
  lockMode: object
  pageInfo: object
  typesOf(table: Table): TableTypes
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
  }
}

export function tableTypes(table: Table, names: TableNames, tools: TypeTools): TableTypes {
  const { builder, values, lockMode, pageInfo, typesOf } = tools
  const columns = table.columns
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
  const relations = () =>
    table.relations.map((relation) => {
      const target = typesOf(relation.target)
      const role: Role = { kind: 'relation', table, relation }
      if (relation.many)
        return [relation.field, generated(role, target.connection, { args: listArguments(target) })]
      // Row-level security can hide the row that a foreign key points to.
      const nullable =
        relation.target.rowSecurity || relation.unchecked || relation.from.some((column) => !column.notNull)
      return [relation.field, generated(role, target.object, { nullable })]
    })
  const object = outputObject(
    builder,
    names.type,
    { description: table.description, extensions: { table } },
    () => ({
      ...Object.fromEntries([...columns, ...relations()]),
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
