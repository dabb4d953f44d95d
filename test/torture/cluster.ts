import { chmod, mkdtemp, realpath, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import postgres from 'postgres'
import { findPostmaster } from '../../src/database/embedded/postmaster.ts'
import { startEmbedded } from '../../src/database/embedded/server.ts'

/** A PostgreSQL server of its own, which may be restarted. It comes back on another port. */
export async function startCluster() {
  const folder = await mkdtemp(join(tmpdir(), 'lockgate-torture-'))
  await chmod(folder, 0o755)
  const cluster = { folder, url: '', sql: undefined }
  let server

  async function start() {
    // Only processes die here, never the machine, so a commit that was written need not be flushed.
    server = await startEmbedded(folder, { settings: { fsync: 'off' } })
    cluster.url = server.url
    cluster.sql = postgres(server.url, { max: 1, onnotice: () => {} })
  }

  async function stop(mode = 'fast') {
    await cluster.sql.end({ timeout: 0 })
    if (mode === 'immediate') process.kill(findPostmaster(join(folder, 'cluster/data')).pid, 'SIGQUIT')
    await server.stop()
  }

  await start()
  return Object.assign(cluster, {
    async restart(mode: 'fast' | 'immediate') {
      await stop(mode)
      await start()
    },
    async remove() {
      await stop()
      for (const path of [await realpath(join(folder, 'cluster')), folder])
        await rm(path, { recursive: true })
    },
  })
}
