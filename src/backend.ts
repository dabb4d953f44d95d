import { loadCatalog } from './catalog/load.ts'
import type { Notice } from './catalog/notices.ts'
import { readMigrations } from './config/migration-files.ts'
import { EMBEDDED_ENVIRONMENT } from './database/connection/connector.ts'
import { type Connections, connect, databaseFor } from './database/database.ts'
import { runMigrations } from './database/embedded/migrations.ts'
import { migrate } from './database/idempotency-table.ts'
import { migrateDemo } from './demo/migrate.ts'
import { Service } from './graphql/service.ts'
import type { AnyLockManager, LockManagerOf } from './locking/manager.ts'
import type { Logger } from './support/log.ts'
import type { Settings } from './support/settings.ts'
import { managerHandleOf } from './transaction/api/handle.ts'
import { createEngine } from './transaction/run/engine.ts'

const EMBEDDED_FOLDER = '.lockgate'

export interface Connected {
  database: Connections
  notices: string[]
  /** Runs the embedded database's new migrations. */
  update?(): Promise<void>
  close(): Promise<void>
}

/** Connects to the configured database, or else starts the embedded one. `attach` shares one that is running. */
export async function openDatabase(
  { databaseUrl, migrations, pool }: Settings<unknown>,
  attach: boolean,
): Promise<Connected> {
  if (databaseUrl !== undefined) {
    const database = await connect(databaseUrl, pool)
    return { database, notices: database.notices, close: database.close }
  }
  const files = migrations && readMigrations(migrations)
  const { startEmbedded } = await import('./database/embedded/server.ts')
  const server = await startEmbedded(EMBEDDED_FOLDER, { attach })
  let database: Connections | undefined
  const close = async () => {
    await database?.close()
    await server.stop()
  }
  return closingOnError(close, async () => {
    await (files ? runMigrations(server.url, files) : migrateDemo(server.url, EMBEDDED_ENVIRONMENT))
    database = await connect(server.url, pool, EMBEDDED_ENVIRONMENT)
    await migrate(database.sql)
    const update = migrations ? () => runMigrations(server.url, readMigrations(migrations)) : undefined
    return { database, notices: server.notices, update, close }
  })
}

export async function closingOnError<T>(close: () => Promise<void>, work: () => Promise<T>): Promise<T> {
  try {
    return await work()
  } catch (error) {
    await close()
    throw error
  }
}

/** What one reading of the catalog gives: the service that runs requests on it, and what to tell the operator. */
export interface Reading {
  service: Service
  notices: Notice[]
}

/** Everything beneath HTTP, for a program that never reloads. */
export interface Backend extends Reading {
  close(): Promise<void>
}

export async function openBackend(
  settings: Settings<AnyLockManager>,
  logger: Logger,
  attach = false,
): Promise<Backend> {
  const connected = await openDatabase(settings, attach)
  const { service, notices } = await closingOnError(connected.close, () =>
    readDatabase(connected, settings, logger),
  )
  return {
    service,
    notices,
    async close() {
      await service.close()
      await connected.close()
    },
  }
}

/** At a reload, the new service shares the connections with the `previous` one. */
export async function readDatabase(
  connected: Connected,
  settings: Settings<AnyLockManager>,
  logger: Logger,
  previous?: Service,
): Promise<Reading> {
  const catalog = await loadCatalog(connected.database.sql, settings)
  const database = await databaseFor(connected.database, catalog.onCitus)
  // The engine passes a manager the `tx` that `managerHandleOf` makes, which is the one that it expects.
  const manager = settings.lockManager as LockManagerOf<unknown>
  const engine = createEngine(
    { database, catalog, settings, limits: settings.limits, manager, logger, handleFor: managerHandleOf },
    previous?.engine,
  )
  return {
    service: new Service(engine, settings, previous),
    notices: [...connected.notices, ...catalog.notices],
  }
}
