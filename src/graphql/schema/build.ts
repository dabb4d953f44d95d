import { type GraphQLSchema, validateSchema } from 'graphql'
import type { Catalog, Table } from '../../catalog/model.ts'
import type { Notice } from '../../catalog/notices.ts'
import type { Levels } from '../../locking/levels.ts'
import { messageOf, SetupError } from '../../support/errors.ts'
import { adminFields } from './admin-fields.ts'
import { addFieldsLast, type Builder, createBuilder, fieldsOf, outputObject } from './builder.ts'
import { LOCK_MODE_DESCRIPTION, lockModeValues, withDirectives } from './directives.ts'
import { ApiNames } from './names.ts'
import { relationFields } from './relation-fields.ts'
import { lockAllField, readFields, transactionFields, writeFields } from './root-fields.ts'
import { SCALARS } from './scalars.ts'
import { part, type TableTypes, type TypeTools, tableTypes } from './table-types.ts'
import { ValueTypes } from './value-types.ts'

/** Adds fields of its own. `types` has each table's object type, under its Drizzle export or else its name. */
export type Extension = (builder: Builder, types: Record<string, object>) => unknown

/** Builds the API of a catalog with Pothos. */
export function buildSchema(
  catalog: Catalog,
  levels: Levels,
  extend?: Extension,
): { schema: GraphQLSchema; notices: Notice[] } {
  if (catalog.tables.length === 0) throw noTables(catalog)
  const builder = createBuilder()
  for (const scalar of Object.values(SCALARS))
    builder.addScalarType(scalar.name as keyof typeof SCALARS, scalar)
  const names = new ApiNames(catalog)
  const byTable = new Map<Table, TableTypes>()
  const tools: TypeTools = {
    builder,
    names,
    values: new ValueTypes(builder, names),
    sortDirection: builder.enumType('SortDirection', { values: ['ASC', 'DESC'] as const }),
    lockMode: builder.enumType('LockMode', {
      description: LOCK_MODE_DESCRIPTION,
      values: lockModeValues(levels),
    }),
    pageInfo: outputObject(builder, 'PageInfo', {}, () => ({
      hasNextPage: part('Boolean'),
      hasPreviousPage: part('Boolean'),
      startCursor: part('String', { nullable: true }),
      endCursor: part('String', { nullable: true }),
    })),
  }
  for (const [table, own] of names.tables) byTable.set(table, tableTypes(table, own, tools))
  const all = [...byTable.values()]
  const queries = all.flatMap((types) => Object.entries(readFields(types, false)))
  const mutations = all.flatMap((types) =>
    Object.entries({ ...readFields(types, true), ...writeFields(types, tools.lockMode) }),
  )
  const { _locks, _rollback } = adminFields(builder)
  const control = { lockAll: lockAllField(builder, all, tools.lockMode), ...transactionFields(builder) }
  builder.queryType({ fields: (t) => fieldsOf(t, { ...Object.fromEntries(queries), _locks }) })
  builder.mutationType({
    description: 'Each mutation is one transaction. Its fields run in order, reads included.',
    fields: (t) => fieldsOf(t, { ...Object.fromEntries(mutations), ...control, _rollback }),
  })

  const types = Object.fromEntries(
    all.map(({ table, object }) => [table.drizzle?.exportName ?? table.label, object]),
  )
  try {
    extend?.(builder, types)
    const typesOf = (table: Table) => byTable.get(table) as TableTypes
    for (const { table, names } of all)
      addFieldsLast(builder, names.type, (existing) => relationFields(table, typesOf, existing))
    const schema = withDirectives(builder.toSchema({ sortSchema: false }), levels)
    const [invalid] = validateSchema(schema)
    if (invalid) throw invalid
    return { schema, notices: names.notices }
  } catch (cause) {
    throw new SetupError(`The GraphQL schema cannot be built: ${messageOf(cause)}`, { cause })
  }
}

function noTables({ schemasWithTables }: Catalog): SetupError {
  const advice =
    schemasWithTables.length === 0
      ? 'No schema of this database has one. Check databaseUrl, and run your migrations.'
      : `These schemas have tables: ${schemasWithTables.map((name) => `"${name}"`).join(', ')}. ` +
        'List yours under schemas, and check that not all their tables are hidden.'
  return new SetupError(`There is no table to serve. ${advice}`)
}
