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
  return {
    url: server.url,
    sql,
    async setSynchronousCommit(value) {
      await sql.unsafe(`alter system set synchronous_commit = ${value}`)
      await sql`select pg_reload_conf()`
    },
    async stop() {
      await sql.end()
      await server.stop()
      for (const path of [await realpath(join(folder, 'cluster')), folder])
        await rm(path, { recursive: true })
    },
  }
}
