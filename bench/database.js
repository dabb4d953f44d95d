import { chmod, mkdtemp, readFile, realpath, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import postgres from 'postgres'
import { startEmbedded } from '../dist/database/embedded/server.js'

/** A PostgreSQL of its own with the benchmark's tables. It has its default settings, fsync included. */
export async function startDatabase() {
  const folder = await mkdtemp(join(tmpdir(), 'lockgate-bench-'))
  await chmod(folder, 0o755)
  const server = await startEmbedded(folder, { settings: { max_connections: '400' } })
  const sql = postgres(server.url, { max: 1, onnotice: () => {} })
  await sql.unsafe(await readFile(new URL('schema.sql', import.meta.url), 'utf8'))
  await sql`analyze`
  const others = new Map()
  return {
    url: server.url,
    sql,
    /** A database of its own, for a workload that has other tables. */
    async other({ name, fill }) {
      if (!others.has(name)) {
        await sql.unsafe(`create database ${name}`)
        const url = Object.assign(new URL(server.url), { pathname: name }).href
        const own = postgres(url, { max: 1, onnotice: () => {} })
        others.set(name, { url, sql: own })
        await fill(own)
        await own.unsafe('grant all on all tables in schema public to teller; checkpoint')
      }
      return others.get(name)
    },
    async setSynchronousCommit(value) {
      await sql.unsafe(`alter system set synchronous_commit = ${value}`)
      await sql`select pg_reload_conf()`
    },
    async stop() {
      for (const each of [{ sql }, ...others.values()]) await each.sql.end()
      await server.stop()
      for (const path of [await realpath(join(folder, 'cluster')), folder])
        await rm(path, { recursive: true })
    },
  }
}
