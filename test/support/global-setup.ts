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

function dropTemplate(url: string): Promise<void> {
  return execute(url, `drop database if exists ${TEMPLATE} with (force)`)
}

async function execute(url: string, statement: string): Promise<void> {
  const sql = postgres(url, { max: 1, onnotice: () => {} })
  try {
    await sql.unsafe(statement)
  } finally {
    await sql.end()
  }
}
