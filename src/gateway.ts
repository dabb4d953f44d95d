import { type GraphQLSchema, printSchema } from 'graphql'
import { type Backend, closingOnError, openBackend, openDatabase } from './backend.ts'
import { type Table, versionColumn } from './catalog/model.ts'
import { summarize, textOf } from './catalog/notices.ts'
import { FORMAT, migrate } from './database/idempotency-table.ts'
import { addRepriceStock } from './demo/reprice.ts'
import { buildSchema, type Extension } from './graphql/schema/build.ts'
import type { Service } from './graphql/service.ts'
import type { AnyLockManager } from './locking/manager.ts'
import { createAuthenticator } from './server/auth.ts'
import { type Listener, listen } from './server/listen.ts'
import { createHttp, type Yoga } from './server/yoga.ts'
import { MisuseError, messageOf, SetupError } from './support/errors.ts'
import { createLogger, type Logger } from './support/log.ts'
import type { Settings } from './support/settings.ts'

export interface RunningGateway {
  service: Service
  schema: GraphQLSchema
  yoga: Yoga
  /** Every notice in full. The log sums up those of which there are many. */
  notices: string[]
  listen(address?: { host?: string | undefined; port?: number | undefined }): Promise<string>
  close(): Promise<void>
}

interface Options {
  logger?: Logger | undefined
  extend?: Extension | undefined
}

function schemaFor(
  { service: { engine }, notices }: Backend,
  settings: Settings<unknown>,
  extend?: Extension,
) {
  const serves = (name: string) =>
    engine.catalog.tables.some((table) => table.label === name && !table.readOnly)
  // The command line's demo has one custom mutation. A program that extends the schema brings its own.
  const demo =
    settings.databaseUrl === undefined && !settings.drizzleSchema && serves('stocks') && serves('markets')
  const extension = extend ?? (demo ? (addRepriceStock as Extension) : undefined)
  const built = buildSchema(engine.catalog, engine.levels, extension)
  return { schema: built.schema, notices: [...notices, ...built.notices] }
}

/** Puts a gateway together. It serves nothing until `listen` is called or its `yoga` is mounted. */
export async function openGateway(
  settings: Settings<AnyLockManager>,
  options: Options = {},
): Promise<RunningGateway> {
  const { logger = createLogger(), extend } = options
  const authenticate = createAuthenticator(settings.auth, logger)
  const backend = await openBackend(settings, logger)
  const { service } = backend
  return closingOnError(backend.close, async () => {
    const { schema, notices } = schemaFor(backend, settings, extend)
    for (const notice of summarize(notices)) logger.warn({ channel: 'startup' }, notice)
    if (settings.auth === 'none')
      logger.warn(
        { channel: 'startup' },
        'auth is none: whoever reaches the port can read, write and lock every table.',
      )
    await service.idempotency.start()
    const yoga = createHttp(service, schema, settings, authenticate)
    let listener: Listener | undefined
    let closed: Promise<void> | undefined
    async function close(): Promise<void> {
      const drained = backend.close()
      await (listener ? listener.close(drained) : drained)
    }
    return {
      service,
      schema,
      yoga,
      notices: notices.map(textOf),
      async listen({ host = settings.host, port = settings.port } = {}) {
        if (listener || closed)
          throw new MisuseError('This gateway is listening already, or has been closed.')
        listener = await listen(yoga.requestListener, host, port)
        return listener.url
      },
      close: () => (closed ??= close()),
    }
  })
}

function describeVersion(table: Table): string {
  if (table.key.length === 0) return 'none (read-only)'
  return [versionColumn(table)?.name, table.version.withXmin && 'xmin'].filter(Boolean).join(' and ')
}

/** What `lockgate check` and `lockgate schema` print. */
export async function inspectGateway(settings: Settings<AnyLockManager>) {
  const backend = await openBackend(settings, createLogger(), true)
  try {
    const { schema, notices } = schemaFor(backend, settings)
    const tables = backend.service.engine.catalog.tables.map((table) => ({
      name: table.label,
      type: Object.values(schema.getTypeMap()).find((type) => type.extensions.table === table)?.name ?? '',
      key: table.key.map((column) => column.name),
      version: describeVersion(table),
    }))
    return { sdl: printSchema(schema), notices, tables }
  } finally {
    await backend.close()
  }
}

export async function migrateGateway(settings: Settings<unknown>): Promise<string> {
  const { database, close } = await openDatabase(settings, true)
  try {
    const before = await migrate(database.sql)
    return before === FORMAT
      ? `The schema lockgate is up to date, at format ${FORMAT}.`
      : `The schema lockgate is now at format ${FORMAT}.`
  } catch (cause) {
    if (cause instanceof SetupError) throw cause
    throw new SetupError(
      `The schema lockgate cannot be made: ${messageOf(cause)}. Run this as a role that may create schemas.`,
      { cause },
    )
  } finally {
    await close()
  }
}
