import { getTableColumns } from 'drizzle-orm'
import type { PostgresJsDatabase } from 'drizzle-orm/postgres-js'
import { matchColumn } from '../../catalog/drizzle.ts'
import type { Catalog } from '../../catalog/model.ts'
import { BatchFailure } from '../../database/batch-failure.ts'
import { drizzleOver, type RunQuery } from '../../database/drizzle-client.ts'
import { isConnectionLoss } from '../../database/sqlstate.ts'
import type { FetchPlan } from '../../locking/fetch-plan.ts'
import { LockgateError } from '../../support/errors.ts'
import type { Transaction } from '../run/transaction.ts'
import { tracked } from './calls.ts'
import { controlIn, noteControl } from './savepoints.ts'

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
  forManager: boolean,
  scope: () => { plan: FetchPlan },
): PostgresJsDatabase {
  const { database, catalog } = tx.engine
  const { session } = tx

  async function send(...[text, statement]: Parameters<RunQuery>): Promise<unknown> {
    if (forManager && tx.isReleasing && session.connection) return statement(session.connection)
    const { plan } = scope()
    const control = controlIn(text)
    // A savepoint counts as a write, so that the locks which a write inside it needs outlast a rollback to it.
    const mayWrite = control ? control.verb === 'savepoint' : !/^\s*select\b/i.test(text)
    const recovers = control?.verb === 'rollback'
    await tx.beforeOwnStatement(forManager ? 'lockManager' : mayWrite ? 'write' : 'read')
    const result = await session.run([{ statement, timeout: plan.timeout, holds: true, asIs: recovers }])
    if (recovers) session.forgetSettings()
    if (result instanceof BatchFailure) {
      const { cause } = result
      // A savepoint can recover from a statement's error, but not from these.
      throw cause instanceof LockgateError || isConnectionLoss(cause) ? tx.fail(cause) : cause
    }
    noteControl(tx, control)
    return result[0]
  }

  return drizzleOver(database.sql, (...query) => tracked(tx, send(...query)), casingOf(catalog))
}
