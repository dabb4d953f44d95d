import { type GraphQLSchema, printSchema } from 'graphql'
import { buildApi, schemaOf } from './api.ts'
import { closingOnError, openBackend, openDatabase } from './backend.ts'
import { describeDistribution } from './catalog/distribution.ts'
import { type Table, versionColumn } from './catalog/model.ts'
import { textOf } from './catalog/notices.ts'
import { FORMAT, migrate } from './database/idempotency-table.ts'
import { placeOf } from './graphql/named/definitions.ts'
import { describeAccess } from './graphql/plan/access.ts'
import type { Extension } from './graphql/schema/build.ts'
import type { Service } from './graphql/service.ts'
import { Loader } from './loader.ts'
import type { AnyLockManager } from './locking/manager.ts'
import { createAuthenticator } from './server/auth.ts'
import { type Listener, listen } from './server/listen.ts'
import { createHttp, type Yoga } from './server/yoga.ts'
import { MisuseError, messageOf, SetupError } from './support/errors.ts'
import { createLogger, type Logger } from './support/log.ts'
import type { Settings } from './support/settings.ts'
import { Watcher } from './watcher.ts'

export interface RunningGateway {
  /** These three are those of the latest reload. */
  service: Service
  schema: GraphQLSchema
  /** Every notice in full. The log sums up those of which there are many. */
  notices: string[]
  yoga: Yoga
  listen(address?: { host?: string | undefined; port?: number | undefined }): Promise<string>
  reload(): Promise<void>
  close(): Promise<void>
}

interface Options {
  logger?: Logger | undefined
  extend?: Extension | undefined
  /** Reload whenever the database's schema or the operations change. */
  watch?: boolean | undefined
}

/** Puts a gateway together. It serves nothing until `listen` is called or its `yoga` is mounted. */
export async function openGateway(
  settings: Settings<AnyLockManager>,
  { logger = createLogger(), extend, watch }: Options = {},
): Promise<RunningGateway> {
  const authenticate = createAuthenticator(settings.auth, logger)
  const connected = await openDatabase(settings, false)
  return closingOnError(connected.close, async () => {
    // It looks before the first reading, so that no change can fall between the two.
    const watcher = watch ? await Watcher.start(connected.database.monitor, settings, logger) : undefined
    const loader = new Loader({ connected, settings, logger, extend, authenticate })
    await loader.load()
    if (settings.auth === 'none')
      logger.warn(
        { channel: 'startup' },
        'auth is none: whoever reaches the port can read, write and lock every table.',
      )
    const yoga = createHttp(loader, settings)
    watcher?.onChange(() => loader.reload())
    let listener: Listener | undefined
    let closed: Promise<void> | undefined
    async function close(): Promise<void> {
      watcher?.stop()
      const drained = loader.close()
      await (listener ? listener.close(drained) : drained)
    }
    return {
      get service() {
        return loader.current.service
      },
      get schema() {
        return loader.current.schema
      },
      get notices() {
        return loader.notices.map(textOf)
      },
      yoga,
      async listen({ host = settings.host, port = settings.port } = {}) {
        if (listener || closed)
          throw new MisuseError('This gateway is listening already, or has been closed.')
        listener = await listen(yoga.requestListener, host, port)
        return listener.url
      },
      reload: () => loader.reload(),
      close: () => (closed ??= close()),
    }
  })
}

function describeVersion(table: Table): string {
  if (table.key.length === 0) return 'none (read-only)'
  return [versionColumn(table)?.name, table.version.withXmin && 'xmin'].filter(Boolean).join(' and ')
}

/** What `lockgate schema` prints. It reads no operation, as the schema is what one needs to mend those. */
export async function printGateway(settings: Settings<AnyLockManager>) {
  const backend = await openBackend(settings, createLogger(), true)
  try {
    const { schema, notices } = schemaOf(backend, settings)
    return { sdl: printSchema(schema), notices: [...backend.notices, ...notices] }
  } finally {
    await backend.close()
  }
}

/** What `lockgate check` prints. */
export async function inspectGateway(settings: Settings<AnyLockManager>) {
  const backend = await openBackend(settings, createLogger(), true)
  try {
    const { schema, registry, notices } = await buildApi(backend, settings)
    const { catalog } = backend.service.engine
    const tables = catalog.tables.map((table) => ({
      name: table.label,
      type: Object.values(schema.getTypeMap()).find((type) => type.extensions.table === table)?.name ?? '',
      key: table.key.map((column) => column.name),
      version: describeVersion(table),
      distribution: catalog.onCitus ? describeDistribution(table) : undefined,
    }))
    const operations = registry.all.map(({ named, node }) => ({
      name: named?.name ?? '',
      kind: node.operation,
      access: describeAccess(named?.access),
      place: placeOf(node),
    }))
    return { notices, tables, operations }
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
