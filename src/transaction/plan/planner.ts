import type { Table } from '../../catalog/model.ts'
import type { FetchPlan } from '../../locking/fetch-plan.ts'
import type { Levels } from '../../locking/levels.ts'
import type { AnyLockManager } from '../../locking/manager.ts'
import { type ErrorCode, LockgateError, transactionRequired } from '../../support/errors.ts'
import type { Limits } from '../../support/settings.ts'
import { type Draft, type Statement, type Step, statementOf } from './steps.ts'

/** All that a plan may assume of the transaction that runs it. */
export interface Situation {
  optimistic: boolean
  readOnly: boolean
  fetchPlan: FetchPlan
}

/** Collects the steps of one plan. */
export class Planner {
  readonly steps: Step[] = []
  readonly levels: Levels
  readonly manager: AnyLockManager
  readonly limits: Limits
  readonly situation: Situation

  constructor(
    { levels, manager, limits }: Pick<Planner, 'levels' | 'manager' | 'limits'>,
    { optimistic, readOnly, fetchPlan }: Situation,
  ) {
    this.levels = levels
    this.manager = manager
    this.limits = limits
    this.situation = { optimistic, readOnly, fetchPlan }
  }

  statement(draft: Draft): Statement {
    const statement = statementOf(draft)
    this.steps.push(statement)
    return statement
  }

  requireWritable(what: string): void {
    if (this.situation.readOnly) throw transactionRequired(what)
  }
}

/** Refuses what a table's definition rules out. */
export function requireAllowed(
  table: Table,
  operation: keyof Table['refusals'],
  code: ErrorCode = operation === 'lock' ? 'UNSUPPORTED_LOCK' : 'FORBIDDEN',
): void {
  const reason = table.refusals[operation]
  if (reason) throw new LockgateError(code, reason, { table: table.label })
}
