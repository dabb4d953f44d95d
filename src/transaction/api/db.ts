import { getTableColumns } from 'drizzle-orm'
import type { PostgresJsDatabase } from 'drizzle-orm/postgres-js'
import { matchColumn } from '../../catalog/drizzle.ts'
import type { Catalog } from '../../catalog/model.ts'
import { drizzleOver } from '../../database/drizzle-client.ts'
import { BatchFailure } from '../../database/session.ts'
import { isConnectionLoss } from '../../database/sqlstate.ts'
import type { Plan } from '../../locking/plan.ts'
import { LockgateError } from '../../support/errors.ts'
import type { Transaction } from '../transaction.ts'
import { beforeWrite } from '../write.ts'

const casings = new WeakMap<Catalog, 'snake_case' | undefined>()

/** A schema whose columns have no names of their own relies on the `casing` option, which shows in the database. */
function casingOf(catalog: Catalog): 'snake_case' | undefined {
  if (!casings.has(catalog)) {
    const renamed = catalog.tables.some(({ drizzle, columns }) =>
      Object.values(drizzle ? getTableColumns(drizzle.table) : {}).some(
        (each) => matchColumn(each, columns)?.name !== each.name,
      ),
    )
    casings.set(catalog, renamed ? 'snake_case' : undefined)
  }
  return casings.get(catalog)
}

/** `tx.db`. A lock manager's may also be used from `release`, when the transaction is over. */
export function databaseOf(
  tx: Transaction,
  plan: Plan,
  forManager: boolean,
  guard: () => void,
): PostgresJsDatabase {
  const { database, catalog } = tx.engine
  return drizzleOver(
    database.sql,
    async (text, statement) => {
      const { session } = tx
      if (forManager && session.outcome !== 'OPEN' && session.connection) return statement(session.connection)
      guard()
      if (!tx.readOnly && !forManager)
        await beforeWrite(tx, !/^\s*(select|savepoint|release|rollback)\b/i.test(text))
      await tx.send()
      try {
        const [answer] = await session.run([
          { statement, timeout: plan.timeout, holds: true, asIs: /^\s*rollback\b/i.test(text) },
        ])
        return answer
      } catch (failure) {
        const cause = failure instanceof BatchFailure ? failure.cause : failure
        // A savepoint can recover from a statement's error, but not from these.
        throw cause instanceof LockgateError || isConnectionLoss(cause) ? tx.fail(cause) : cause
      } finally {
        if (/^\s*rollback\b/i.test(text)) session.forgetSettings()
      }
    },
    casingOf(catalog),
  )
}
