import postgres from 'postgres'
import { startCitus } from '../support/citus.ts'

/** A coordinator and two workers, any of which may be killed. Each comes back on its own port. */
export async function startShards() {
  const { url, nodes, coordinator, workers, remove } = await startCitus('bank')
  const sql = postgres(url, { max: 1, backoff: 0.01, onnotice: () => {} })
  return {
    folder: coordinator.socketFolder,
    url,
    sql,
    workers,
    distribute: `select create_distributed_table('accounts', 'id'), create_distributed_table('entries', 'id')`,

    /** Whether no worker has a transaction that is prepared, and waits for the coordinator's word. */
    async isSettled() {
      const prepared = await Promise.all(nodes.map((node) => node.sql`select from pg_prepared_xacts`))
      return prepared.flat().length === 0
    },

    async restart(mode: 'fast' | 'immediate') {
      await (mode === 'fast' ? coordinator.stop() : coordinator.kill())
      await coordinator.start()
    },

    async remove() {
      await sql.end({ timeout: 0 })
      await remove()
    },
  }
}
