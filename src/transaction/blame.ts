import { diagnose } from '../database/diagnosis.ts'
import { violationIn } from '../database/sql/checks.ts'
import { isLockTimeout, serverError, translate } from '../database/sqlstate.ts'
import { LockgateError } from '../support/errors.ts'
import { explain, lockTimeout } from './failures.ts'
import type { RowKey } from './row.ts'
import type { Step } from './step.ts'
import type { Transaction } from './transaction.ts'

/** The error for a batch that failed, in terms of what the step at fault was asked to do. */
export async function blame(tx: Transaction, cause: unknown, step: Step | undefined): Promise<unknown> {
  const said = serverError(cause)
  const spec = step?.spec
  // Deferred triggers and constraints are those of any table.
  if (!spec || !said || spec.kind === 'runDeferred') return translate(cause)
  const { table, key, asked, timeout, locks } = step.plan
  const violation = violationIn(said)
  if (violation) {
    const wasExpected = (row: RowKey, version: string) => tx.memory.named(table, row)?.expected === version
    return explain(violation, {
      table,
      key,
      ...asked,
      wasExpected,
      rowLimit: tx.engine.limits.rowsPerTransaction,
    })
  }
  const { since = 0, working } = tx.activity.current ?? {}
  if (timeout >= 0 && isLockTimeout(said, step.plan, performance.now() - since, working)) {
    // A write that waits does so for some other row, such as one that a foreign key or a trigger needs.
    return lockTimeout(table, locks && key?.cells.length ? key : undefined, timeout)
  }
  const error = (await diagnose(tx.session, tx.engine.database.statements, spec, said)) ?? translate(cause)
  if (!(error instanceof LockgateError) || error.details.table) return error
  return new LockgateError(error.code, error.message, { ...error.details, table: table.label }, error.cause)
}
