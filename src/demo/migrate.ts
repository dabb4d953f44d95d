import { fileURLToPath } from 'node:url'
import { drizzle } from 'drizzle-orm/postgres-js'
import { migrate } from 'drizzle-orm/postgres-js/migrator'
import { Connector } from '../database/connection/connector.ts'
import { openPool } from '../database/connection/pool.ts'

/** Creates the demo's tables and rows, unless the database has them already. */
export async function migrateDemo(databaseUrl: string, environment = process.env): Promise<void> {
  const client = openPool(new Connector(databaseUrl, environment), { size: 1, prepare: true })
  try {
    await migrate(drizzle(client), {
      migrationsFolder: fileURLToPath(new URL('../../drizzle', import.meta.url)),
    })
  } finally {
    await client.end()
  }
}
