import { violationIn } from '../database/sql/checks.ts'
import { isLockTimeout, serverError, translate } from '../database/sqlstate.ts'
import { LockgateError } from '../support/errors.ts'
import { explain, lockTimeout } from './failures.ts'
import type { RowKey } from './row.ts'
import type { Step } from './step.ts'
import type { Transaction } from './transaction.ts'

/** The error for a batch that failed, in terms of what the step at fault was asked to do. */
export function blame(tx: Transaction, cause: unknown, step: Step | undefined): unknown {
  const said = serverError(cause)
  if (!step || !said) return translate(cause)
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
  if (timeout >= 0 && isLockTimeout(said, step.plan, performance.now() - (tx.activity.current?.since ?? 0))) {
    // A write that waits does so for some other row, such as one that a foreign key or a trigger needs.
    return lockTimeout(table, locks && key?.cells.length ? key : undefined, timeout)
  }
  const error = translate(cause)
  if (!(error instanceof LockgateError) || error.details.table) return error
  return new LockgateError(error.code, error.message, { ...error.details, table: table.label }, error.cause)
}
