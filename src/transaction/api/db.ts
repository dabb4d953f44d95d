import { getTableColumns } from 'drizzle-orm'
import type { PostgresJsDatabase } from 'drizzle-orm/postgres-js'
import { matchColumn } from '../../catalog/drizzle.ts'
import type { Catalog } from '../../catalog/model.ts'
import { BatchFailure } from '../../database/batch-failure.ts'
import { drizzleOver, type RunQuery } from '../../database/drizzle-client.ts'
import { isConnectionLoss } from '../../database/sqlstate.ts'
import type { Plan } from '../../locking/plan.ts'
import { LockgateError } from '../../support/errors.ts'
import type { Transaction } from '../transaction.ts'
import { beforeWrite } from '../write.ts'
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
  plan: Plan,
  forManager: boolean,
  guard: () => void,
): PostgresJsDatabase {
  const { database, catalog } = tx.engine
  const { session } = tx

  async function send(...[text, statement]: Parameters<RunQuery>): Promise<unknown> {
    if (forManager && tx.hooks.onlyReleasing && session.connection) return statement(session.connection)
    guard()
    const control = controlIn(text)
    // A savepoint counts as a write, so that the locks which a write inside it needs outlast a rollback to it.
    const mayWrite = control ? control.verb === 'savepoint' : !/^\s*select\b/i.test(text)
    const recovers = control?.verb === 'rollback'
    if (!tx.readOnly && !forManager) await beforeWrite(tx, mayWrite)
    // A first batch may have to be undone, so none may be under way as this statement joins the transaction.
    do await tx.send()
    while (tx.queue.busy)
    try {
      const [answer] = await session.run([{ statement, timeout: plan.timeout, holds: true, asIs: recovers }])
      noteControl(tx, control)
      return answer
    } catch (failure) {
      const cause = failure instanceof BatchFailure ? failure.cause : failure
      // A savepoint can recover from a statement's error, but not from these.
      throw cause instanceof LockgateError || isConnectionLoss(cause) ? tx.fail(cause) : cause
    } finally {
      if (recovers) session.forgetSettings()
    }
  }

  return drizzleOver(database.sql, (...query) => tracked(tx, send(...query)), casingOf(catalog))
}
