import { chmod, mkdtemp, readFile, realpath, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import postgres from 'postgres'
import { startEmbedded } from '../dist/database/embedded/server.js'
import { DEBIAN_15, startCitus } from '../test/support/citus.ts'
import { startCluster, startServer } from '../test/support/cluster.ts'
import { start } from './contenders.js'

const connect = (url) => postgres(url, { max: 1, onnotice: () => {} })

/** A proxy to the port of `url` that holds everything for 1 ms, each way. */
export const startDelay = (url) => start({ args: [fileURLToPath(new URL('delay.js', import.meta.url))] }, url)

async function withTables(url, stopServer) {
  const sql = connect(url)
  await sql.unsafe(await readFile(new URL('schema.sql', import.meta.url), 'utf8'))
  await sql`analyze`
  const others = new Map()
  return {
    url,
    sql,
    /** A database of its own, for a workload that has other tables. */
    async other({ name, fill }) {
      if (!others.has(name)) {
        await sql.unsafe(`create database ${name}`)
        const own = Object.assign(new URL(url), { pathname: name }).href
        others.set(name, { url: own, sql: connect(own) })
        await fill(others.get(name).sql)
        await others.get(name).sql.unsafe('grant all on all tables in schema public to teller; checkpoint')
      }
      return others.get(name)
    },
    async setSynchronousCommit(value) {
      await sql.unsafe(`alter system set synchronous_commit = ${value}`)
      await sql`select pg_reload_conf()`
    },
    async stop() {
      for (const each of [{ sql }, ...others.values()]) await each.sql.end()
      await stopServer()
    },
  }
}

/** A PostgreSQL of its own with the benchmark's tables. It has its default settings, fsync included. */
export async function startDatabase() {
  const folder = await mkdtemp(join(tmpdir(), 'lockgate-bench-'))
  await chmod(folder, 0o755)
  const server = await startEmbedded(folder, { settings: { max_connections: '400' } })
  return withTables(server.url, async () => {
    await server.stop()
    for (const path of [await realpath(join(folder, 'cluster')), folder]) await rm(path, { recursive: true })
  })
}

/** The same, with a synchronous standby 1 ms away. Each commit waits until both have flushed it. */
export async function startWithStandby() {
  let proxy
  const cluster = await startCluster({
    settings: { fsync: 'on', shared_buffers: '128MB', max_connections: 400, synchronous_commit: 'on' },
    async route(port) {
      proxy = await startDelay(`postgres://127.0.0.1:${port}`)
      return proxy.url.port
    },
  })
  return withTables(cluster.primary.url, () => cluster.remove().then(proxy.stop))
}

const DURABLE = { fsync: 'on', shared_buffers: '128MB', max_connections: 400 }

/** A coordinator and two workers, with the accounts distributed by their id. */
export async function startOnCitus() {
  const { url, remove } = await startCitus('bench', { ...DURABLE, 'citus.recover_2pc_interval': '1min' })
  const database = await withTables(url, remove)
  await database.sql`select create_distributed_table('accounts', 'id')`
  return database
}

/** One server from the programs that Citus runs on. */
export async function startWithoutCitus() {
  process.env.TEST_POSTGRES_BIN ||= DEBIAN_15
  const { url, remove } = await startServer({ settings: DURABLE })
  return withTables(url, remove)
}
