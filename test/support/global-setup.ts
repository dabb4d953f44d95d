import { existsSync } from 'node:fs'
import { chmod, mkdtemp, realpath, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { TestProject } from 'vitest/node'
import { startEmbedded } from '../../src/database/embedded/server.ts'
import { migrateDemo } from '../../src/demo/migrate.ts'
import { startServer } from './cluster.ts'
import { execute, inDatabase, majorVersion } from './execute.ts'

declare module 'vitest' {
  interface ProvidedContext {
    /** A superuser's URL, on a server that has the database `lockgate_demo_template`. */
    postgresUrl: string
    /** That server's major version, such as 15. A test of a newer feature is declared only where it can run. */
    postgresVersion: number
    /** Whether `lc_messages = 'de_DE.UTF-8'` makes that server's errors German. The embedded one has no translations. */
    speaksGerman: boolean
    /** The URLs of the coordinator and the workers, if the suite runs on Citus. */
    citusNodes: string[] | undefined
  }
}

const TEMPLATE = 'lockgate_demo_template'

/** Autovacuum is off because its locks and its new statistics would arrive in the middle of some test. */
const SETTINGS = { fsync: 'off', autovacuum: 'off', max_connections: '300', shared_buffers: '128MB' }

export default async function setup(project: TestProject): Promise<() => Promise<void>> {
  const server = await chosenServer()
  try {
    await dropTemplate(server.url)
    await execute(server.url, `create database ${TEMPLATE}`)
    await migrateDemo(inDatabase(server.url, TEMPLATE))
    project.provide('postgresVersion', await majorVersion(server.url))
    project.provide('speaksGerman', await speaksGerman(server.url))
  } catch (error) {
    await server.stop()
    throw error
  }
  project.provide('postgresUrl', server.url)
  return server.stop
}

async function chosenServer() {
  const { TEST_DATABASE_URL: url, TEST_POSTGRES_BIN: folder } = process.env
  if (url) return { url, stop: () => dropTemplate(url) }
  if (!folder) return embeddedServer()
  if (!existsSync(join(folder, 'initdb'))) {
    throw new Error(
      `PostgreSQL's programs are not in ${folder}. Run .ci/install-programs, or name their folder in TEST_POSTGRES_BIN.`,
    )
  }
  const server = await startServer({ settings: SETTINGS })
  return { url: server.url, stop: server.remove }
}

async function embeddedServer() {
  const folder = await mkdtemp(join(tmpdir(), 'lockgate-test-'))
  // Under root, PostgreSQL runs as another user, who has to get in.
  await chmod(folder, 0o755)
  const { url, stop } = await startEmbedded(folder, { settings: SETTINGS })
  return {
    url,
    async stop() {
      await stop()
      for (const path of [await realpath(join(folder, 'cluster')), folder])
        await rm(path, { recursive: true })
    },
  }
}

/** The setting is refused without the locale, and has no effect on a server that lacks the translations. */
async function speaksGerman(url: string): Promise<boolean> {
  const failure = await execute(url, `set lc_messages = 'de_DE.UTF-8'; select 1 / 0`).catch((error) => error)
  return failure.message === 'Division durch Null'
}

async function dropTemplate(url: string): Promise<void> {
  await execute(url, `drop database if exists ${TEMPLATE} with (force)`)
}
