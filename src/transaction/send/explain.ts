import type { BatchFailure } from '../../database/batch-failure.ts'
import type { Database } from '../../database/database.ts'
import { diagnose, MISFIT } from '../../database/diagnosis.ts'
import type { Session } from '../../database/session.ts'
import { type Violation, violationIn } from '../../database/sql/checks.ts'
import type { Cells, RowCheck } from '../../database/sql/spec.ts'
import { isLockTimeout, SCHEMA_CHANGED, serverError, translate } from '../../database/sqlstate.ts'
import { badInput, LockgateError } from '../../support/errors.ts'
import type { Limits } from '../../support/settings.ts'
import type { Handover, Origin } from '../plan/steps.ts'
import { checkFailed, errorFor, lockTimeout, whyUnusable } from '../rows/errors.ts'
import type { Memory } from '../rows/memory.ts'
import type { SentBatch } from './activity.ts'
import type { Job } from './job.ts'

interface Context {
  session: Session
  memory: Memory
  engine: { limits: Limits; settings: { showRaised: boolean }; database: Database }
}

/** The error for a batch that failed, and the field that it belongs to. */
export async function explain(
  context: Context,
  failure: BatchFailure,
  batch: SentBatch | undefined,
): Promise<{ error: unknown; origin: Origin | undefined }> {
  const [said, job] = [serverError(failure.cause), batch?.jobs[failure.index ?? -1]]
  const violation = said && violationIn(said)
  if (job && violation) return violated(context, job, violation)
  return { error: await causeOf(context, failure, batch), origin: job?.origin }
}

/** A statement has failed itself. The error is in terms of what it was asked to check. */
function violated(
  { memory, engine }: Context,
  { statement, key, values, frame, origin }: Job,
  [violation, facts]: [Violation, Cells],
): { error: unknown; origin: Origin | undefined } {
  const { table, columns, exports, missesAsConflict } = statement
  switch (violation) {
    case 'checkFailed': {
      const { check } = columns[Number(facts[0])] as RowCheck
      return { error: checkFailed(table, key, check.message), origin: frame.place(check.origin) }
    }
    case 'exportMissing':
    case 'exportUnfit':
    case 'exportInfinite': {
      const { name, user } = exports[Number(facts[0])] as Handover
      return {
        error: badInput(`$${name} ${whyUnusable(violation, Number(facts[1]))}.`),
        origin: frame.place(user),
      }
    }
  }
  const error = errorFor([violation, facts], {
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
  return { error, origin }
}

async function causeOf(
  { session, engine }: Context,
  { cause, index = -1 }: BatchFailure,
  batch: SentBatch | undefined,
): Promise<unknown> {
  const said = serverError(cause)
  const translated = () => translate(cause, engine.settings.showRaised)
  if (said && batch?.commands[index]?.rowless && MISFIT.test(said.code))
    return new LockgateError('INTERNAL_ERROR', SCHEMA_CHANGED, {}, said)
  const job = batch?.jobs[index]
  const { spec, compiled } = job?.variant ?? {}
  // Deferred triggers and constraints are those of any table.
  if (!batch || !said || !job || !compiled || !spec || !('table' in spec)) return translated()
  const { statement, key, deadline } = job
  const { table, timeout, locks } = statement
  if (timeout >= 0 && isLockTimeout(said, { timeout, deadline }, batch.ms, batch.working)) {
    // A write that waits does so for some other row, such as one that a foreign key or a trigger needs.
    return lockTimeout(table, locks && key?.cells.length ? key : undefined, timeout)
  }
  const error =
    (await diagnose(session, engine.database, { spec, compiled, source: job }, said)) ?? translated()
  if (!(error instanceof LockgateError) || error.details.table || table.virtual) return error
  return new LockgateError(error.code, error.message, { ...error.details, table: table.label }, error.cause)
}
