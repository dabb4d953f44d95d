import { fileURLToPath } from 'node:url'
import type { GraphQLSchema } from 'graphql'
import type { Reading } from './backend.ts'
import type { Notice } from './catalog/notices.ts'
import { readOperations } from './config/operation-files.ts'
import { addRepriceStock } from './demo/reprice.ts'
import { compileOperations } from './graphql/named/compile.ts'
import type { Registry } from './graphql/named/registry.ts'
import { checkRoles } from './graphql/named/roles.ts'
import { buildSchema, type Extension } from './graphql/schema/build.ts'
import { SetupError } from './support/errors.ts'
import type { Settings } from './support/settings.ts'

/** What a gateway offers its clients: the schema, and the named operations. */
export interface Api {
  schema: GraphQLSchema
  registry: Registry
  notices: Notice[]
}

const DEMO_OPERATIONS = fileURLToPath(new URL('../operations', import.meta.url))

function isDemo(
  { service: { engine } }: Reading,
  { databaseUrl, drizzleSchema, migrations }: Settings<unknown>,
) {
  const serves = (name: string) =>
    engine.catalog.tables.some((table) => table.label === name && !table.readOnly)
  return databaseUrl === undefined && !drizzleSchema && !migrations && serves('stocks') && serves('markets')
}

export function schemaOf(reading: Reading, settings: Settings<unknown>, extend?: Extension) {
  const { catalog, levels } = reading.service.engine
  // The command line's demo has one custom mutation. A program that extends the schema brings its own.
  return buildSchema(
    catalog,
    levels,
    extend ?? (isDemo(reading, settings) ? (addRepriceStock as Extension) : undefined),
  )
}

export async function buildApi(
  reading: Reading,
  settings: Settings<unknown>,
  extend?: Extension,
): Promise<Api> {
  const { engine } = reading.service
  const { schema, notices } = schemaOf(reading, settings, extend)
  async function withOperations(operations: Settings<unknown>['operations']): Promise<Api> {
    const files = readOperations(operations)
    const { registry, notices: warnings } = await compileOperations(engine, schema, files.sources)
    const ofRoles = await checkRoles(engine.database.sql, registry.all, settings.auth)
    return {
      schema,
      registry,
      notices: [...reading.notices, ...notices, ...files.notices, ...warnings, ...ofRoles],
    }
  }

  // With tokens, an operation can lend a role. So there it is served only if the config asks for it.
  const offersDemo =
    !settings.operations && !extend && typeof settings.auth !== 'object' && isDemo(reading, settings)
  if (!offersDemo) return withOperations(settings.operations)
  return withOperations(DEMO_OPERATIONS).catch(async (error: unknown) => {
    if (!(error instanceof SetupError)) throw error
    // Nobody asked for them, and the demo's tables may have been changed or renamed.
    const api = await withOperations(undefined)
    return { ...api, notices: [...api.notices, `The demo's operations are not served. ${error.message}`] }
  })
}
