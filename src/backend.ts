import { loadCatalog } from './catalog/load.ts'
import type { Notice } from './catalog/notices.ts'
import { readMigrations } from './config/migration-files.ts'
import { EMBEDDED_ENVIRONMENT } from './database/connection/connector.ts'
import { connect, type Database } from './database/database.ts'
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
  database: Database
  notices: string[]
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
  let database: Database | undefined
  const close = async () => {
    await database?.close()
    await server.stop()
  }
  return closingOnError(close, async () => {
    await (files ? runMigrations(server.url, files) : migrateDemo(server.url, EMBEDDED_ENVIRONMENT))
    database = await connect(server.url, pool, EMBEDDED_ENVIRONMENT)
    await migrate(database.sql)
    return { database, notices: server.notices, close }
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

/** Everything beneath HTTP: the database, its catalog, and the service that runs requests on them. */
export interface Backend {
  service: Service
  notices: Notice[]
  close(): Promise<void>
}

export async function openBackend(
  settings: Settings<AnyLockManager>,
  logger: Logger,
  attach = false,
): Promise<Backend> {
  const connected = await openDatabase(settings, attach)
  const { database } = connected
  return closingOnError(connected.close, async () => {
    const catalog = await loadCatalog(database.sql, settings)
    // The engine passes a manager the `tx` that `managerHandleOf` makes, which is the one that it expects.
    const manager = settings.lockManager as LockManagerOf<unknown>
    const engine = createEngine({
      database,
      catalog,
      settings,
      limits: settings.limits,
      manager,
      logger,
      handleFor: managerHandleOf,
    })
    const service = new Service(engine, settings)
    return {
      service,
      notices: [...connected.notices, ...catalog.notices],
      async close() {
        await service.close()
        await connected.close()
      },
    }
  })
}
