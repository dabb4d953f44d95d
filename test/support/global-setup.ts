import { chmod, mkdtemp, realpath, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import postgres from 'postgres'
import type { TestProject } from 'vitest/node'
import { startEmbedded } from '../../src/database/embedded/server.ts'
import { migrateDemo } from '../../src/demo/migrate.ts'

declare module 'vitest' {
  interface ProvidedContext {
    /** A superuser's URL, on a server that has the database `lockgate_demo_template`. */
    postgresUrl: string
    /** That server's major version, such as 15. A test of a newer feature is declared only where it can run. */
    postgresVersion: number
    /** Whether `lc_messages = 'de_DE.UTF-8'` makes that server's errors German. The embedded one has no translations. */
    speaksGerman: boolean
  }
}

const TEMPLATE = 'lockgate_demo_template'

export default async function setup(project: TestProject): Promise<() => Promise<void>> {
  const external = process.env.TEST_DATABASE_URL
  const server = external ? { url: external, stop: () => dropTemplate(external) } : await temporaryServer()
  try {
    await dropTemplate(server.url)
    await execute(server.url, `create database ${TEMPLATE}`)
    await migrateDemo(Object.assign(new URL(server.url), { pathname: `/${TEMPLATE}` }).href)
    project.provide('postgresVersion', await majorVersion(server.url))
    project.provide('speaksGerman', await speaksGerman(server.url))
  } catch (error) {
    await server.stop()
    throw error
  }
  project.provide('postgresUrl', server.url)
  return server.stop
}

async function temporaryServer() {
  const folder = await mkdtemp(join(tmpdir(), 'lockgate-test-'))
  // Under root, PostgreSQL runs as another user, who has to get in.
  await chmod(folder, 0o755)
  const { url, stop } = await startEmbedded(folder, { settings: { fsync: 'off', max_connections: '300' } })
  return {
    url,
    async stop() {
      await stop()
      for (const path of [await realpath(join(folder, 'cluster')), folder])
        await rm(path, { recursive: true })
    },
  }
}

async function majorVersion(url: string): Promise<number> {
  const [{ major }] = await execute(url, `select current_setting('server_version_num')::int / 10000 as major`)
  return major
}

/** The setting is refused without the locale, and has no effect on a server that lacks the translations. */
async function speaksGerman(url: string): Promise<boolean> {
  const failure = await execute(url, `set lc_messages = 'de_DE.UTF-8'; select 1 / 0`).catch((error) => error)
  return failure.message === 'Division durch Null'
}

async function dropTemplate(url: string): Promise<void> {
  await execute(url, `drop database if exists ${TEMPLATE} with (force)`)
}

async function execute(url: string, statement: string) {
  const sql = postgres(url, { max: 1, onnotice: () => {} })
  try {
    return await sql.unsafe(statement)
  } finally {
    await sql.end()
  }
}
