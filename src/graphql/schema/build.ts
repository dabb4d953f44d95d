import { assertScalarType, type GraphQLSchema, validateSchema } from 'graphql'
import type { Catalog, SqlFunction, Table } from '../../catalog/model.ts'
import { Namespace } from '../../catalog/names.ts'
import type { Notice } from '../../catalog/notices.ts'
import { NO_TABLE } from '../../catalog/virtual.ts'
import type { Levels } from '../../locking/levels.ts'
import { messageOf, SetupError } from '../../support/errors.ts'
import { expressionScalar } from '../arguments/expression-literal.ts'
import { adminFields } from './admin-fields.ts'
import { aggregateField } from './aggregates.ts'
import {
  addFieldsLast,
  type Builder,
  createBuilder,
  type FieldSpec,
  fieldsOf,
  later,
  outputObject,
} from './builder.ts'
import { computedField, computedType, functionField } from './computed-fields.ts'
import { LOCK_MODE_DESCRIPTION, lockModeValues, withDirectives } from './directives.ts'
import { ApiNames } from './names.ts'
import { relationFields } from './relation-fields.ts'
import { EACH, lockAllField, readFields, transactionFields, writeFields } from './root-fields.ts'
import { SCALARS } from './scalars.ts'
import { part, type TableTypes, type TypeTools, tableTypes } from './table-types.ts'
import { ValueTypes } from './value-types.ts'

/** Adds fields of its own. `types` has each table's object type, under its Drizzle export or else its name. */
export type Extension = (builder: Builder, types: Record<string, object>) => unknown

type Named = [name: string, spec: FieldSpec, called?: SqlFunction | undefined]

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
  const names = new ApiNames(catalog, (name) => builder.configStore.typeConfigs.has(name))
  const byTable = new Map<Table, TableTypes>()
  const typesOf = (table: Table) => byTable.get(table) as TableTypes
  const expressionName = later(() => names.freeType('Expression'))
  const tools: TypeTools = {
    inputsOf: typesOf,
    expression: later(() =>
      builder.addScalarType(expressionName() as never, expressionScalar(expressionName())),
    ),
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
  const mutations = () =>
    all.flatMap((types) =>
      Object.entries({ ...readFields(types, true), ...writeFields(types, tools.lockMode) }),
    )
  const { _locks, _rollback } = adminFields(builder)
  const control = { lockAll: lockAllField(builder, all, tools.lockMode), ...transactionFields(builder) }
  builder.queryType({ fields: (t) => fieldsOf(t, { ...Object.fromEntries(queries), _locks }) })
  builder.mutationType({
    description: 'Each mutation is one transaction. Its fields run in order, reads included.',
    fields: (t) => fieldsOf(t, { ...Object.fromEntries(mutations()), ...control, _rollback }),
  })

  const types = Object.fromEntries(
    all.map(({ table, object }) => [table.drizzle?.exportName ?? table.label, object]),
  )
  try {
    extend?.(builder, types)
    for (const { table, names } of all)
      addFieldsLast(builder, names.type, (existing) => relationFields(table, typesOf, existing))
    addLanguageFields(catalog, all, tools, typesOf)
    const built = builder.toSchema({ sortSchema: false })
    const schema = withDirectives(built, levels, assertScalarType(built.getType(expressionName())))
    const [invalid] = validateSchema(schema)
    if (invalid) throw invalid
    return { schema, notices: names.notices }
  } catch (cause) {
    throw new SetupError(`The GraphQL schema cannot be built: ${messageOf(cause)}`, { cause })
  }
}

/** Adds aggregates, computed values, loops and functions. Each name gives way to those that its type has already. */
function addLanguageFields(
  catalog: Catalog,
  all: TableTypes[],
  tools: TypeTools,
  typesOf: (table: Table) => TableTypes,
): void {
  const { builder, names } = tools
  const computed = later(() => computedType(tools))
  const functionsOf = (owner: Table | undefined) =>
    catalog.functions
      .filter((called) => called.owner === owner)
      .map((called): Named => [called.field, functionField(called, tools, typesOf), called])
  const claim = (taken: string[], fields: Named[]) => {
    const free = new Namespace(taken)
    return fields.map(([wanted, spec, called]): Named => {
      const renamed = (name: string) =>
        called &&
        names.notices.push(`The function ${called.label} is served as ${name}, since ${wanted} is taken.`)
      return [free.claim(wanted, renamed), spec, called]
    })
  }
  for (const types of all) {
    const { table, names: own } = types
    addFieldsLast(builder, own.type, (existing) =>
      Object.fromEntries(
        claim(existing, [['_computed', computedField(table, computed())], ...functionsOf(table)]),
      ),
    )
    addFieldsLast(builder, own.types.Connection, (existing) =>
      Object.fromEntries(claim(existing, [['aggregate', aggregateField(types, tools)]])),
    )
  }
  const roots = later(() => {
    const taken = ['Query', 'Mutation'].flatMap((root) => [...builder.configStore.getFields(root).keys()])
    return claim(taken, [
      ['each', EACH],
      ['_computed', computedField(NO_TABLE, computed())],
      ...functionsOf(undefined),
    ])
  })
  addFieldsLast(builder, 'Query', () =>
    Object.fromEntries(roots().filter(([, spec, called]) => spec !== EACH && !called?.volatile)),
  )
  addFieldsLast(builder, 'Mutation', () => Object.fromEntries(roots()))
}

function noTables({ schemasWithTables }: Catalog): SetupError {
  const advice =
    schemasWithTables.length === 0
      ? 'No schema of this database has one. Check databaseUrl, and run your migrations.'
      : `These schemas have tables: ${schemasWithTables.map((name) => `"${name}"`).join(', ')}. ` +
        'List yours under schemas, and check that not all their tables are hidden.'
  return new SetupError(`There is no table to serve. ${advice}`)
}
