import type { BatchFailure } from '../../database/batch-failure.ts'
import { diagnose, MISFIT } from '../../database/diagnosis.ts'
import type { Session } from '../../database/session.ts'
import { violationIn } from '../../database/sql/checks.ts'
import type { StatementCache } from '../../database/sql/statement.ts'
import { isLockTimeout, SCHEMA_CHANGED, serverError, translate } from '../../database/sqlstate.ts'
import { LockgateError } from '../../support/errors.ts'
import type { Limits } from '../../support/settings.ts'
import { errorFor, lockTimeout } from '../rows/errors.ts'
import type { Memory } from '../rows/memory.ts'
import type { SentBatch } from './activity.ts'

interface Context {
  session: Session
  memory: Memory
  engine: { limits: Limits; database: { statements: StatementCache } }
}

/** The error for a batch that failed, in terms of what the statement at fault was asked to do. */
export async function explain(
  { session, memory, engine }: Context,
  { cause, index = -1 }: BatchFailure,
  batch: SentBatch | undefined,
): Promise<unknown> {
  const said = serverError(cause)
  if (said && batch?.commands[index]?.rowless && MISFIT.test(said.code))
    return new LockgateError('INTERNAL_ERROR', SCHEMA_CHANGED, {}, said)
  const job = batch?.jobs[index]
  // Deferred triggers and constraints are those of any table.
  if (!batch || !said || !job?.spec || !('table' in job.spec)) return translate(cause)
  const { statement, key, values, spec, deadline } = job
  const { table, timeout, locks, missesAsConflict } = statement
  const violation = violationIn(said)
  if (violation) {
    return errorFor(violation, {
      table,
      key,
      expectVersion: statement.expectVersion?.(values),
      expectCount: statement.expectCount?.(values),
      rowLimit: engine.limits.rowsPerTransaction,
      wasExpected: (row, version) => memory.named(table, row)?.expected === version,
      vanished(missing) {
        const row = memory.named(table, missing)
        return row && !row.verified && (row.needsCheck || missesAsConflict?.(row)) ? row.seen : undefined
      },
    })
  }
  if (timeout >= 0 && isLockTimeout(said, { timeout, deadline }, batch.ms, batch.working)) {
    // A write that waits does so for some other row, such as one that a foreign key or a trigger needs.
    return lockTimeout(table, locks && key?.cells.length ? key : undefined, timeout)
  }
  const error =
    (await diagnose(session, engine.database.statements, { spec, source: job }, said)) ?? translate(cause)
  if (!(error instanceof LockgateError) || error.details.table) return error
  return new LockgateError(error.code, error.message, { ...error.details, table: table.label }, error.cause)
}
