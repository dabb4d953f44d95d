import { sql } from 'drizzle-orm'
import type { LockManager } from 'lockgate'

const [READ, WRITE] = [10, 20]

/**
 * Locks with PostgreSQL's advisory locks: shared at READ, exclusive at WRITE. They end with the transaction,
 * so there is no `release`. They hold only against those who take the same locks, which is why versions are
 * checked too. `namespace` keeps them apart from the application's other advisory locks.
 */
export default function advisoryLocks({ namespace = 0 }: { namespace?: number } = {}): LockManager {
  return {
    name: 'advisory',
    levels: { READ, WRITE },
    policy: () => ({ checkVersion: true, raiseVersion: false }),
    async acquire({ tx, table, keys, level }) {
      const lock = sql.raw(level >= WRITE ? 'pg_advisory_xact_lock' : 'pg_advisory_xact_lock_shared')
      const names = JSON.stringify(keys.map((key) => `${table}:${Object.values(key).join(':')}`))
      // A manager's tx.db waits no longer than the timeout of the lock in question.
      await tx.db.execute(
        sql`select ${lock}(${namespace}::int, hashtext(name)) from json_array_elements_text(${names}::text::json) name`,
      )
    },
  }
}
