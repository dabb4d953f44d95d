import { EventEmitter } from 'node:events'
import type { Catalog } from '../../catalog/model.ts'
import type { Database } from '../../database/database.ts'
import type { Outcome } from '../../database/session.ts'
import { Levels } from '../../locking/levels.ts'
import type { LockManagerOf } from '../../locking/manager.ts'
import type { ErrorCode } from '../../support/errors.ts'
import { type Logger, sampled } from '../../support/log.ts'
import { Roster } from '../../support/roster.ts'
import type { Limits, LockingSettings } from '../../support/settings.ts'
import { Groups } from '../group/groups.ts'
import type { Reason } from '../group/obstacles.ts'
import { RowQueues } from '../send/row-queues.ts'
import { TypeChecks } from '../send/type-checks.ts'

/** What all the transactions on one reading of the catalog share. */
export interface Resources {
  database: Database
  catalog: Catalog
  settings: LockingSettings
  limits: Limits
  manager: LockManagerOf<unknown>
  levels: Levels
  logger: Logger
  log: Record<'beganForLock' | 'readAgain', (fields: object) => void>
  events: EventEmitter<{
    ended: [Outcome, ErrorCode | undefined]
    retried: []
    waited: [ms: number]
    grouped: [size: number]
    ranAlone: [Reason]
  }>
  /** Absent unless `groupCommit` is on. */
  groups: Groups | undefined
  running: { size: number }
  rowQueues: RowQueues
  typeChecks: TypeChecks
  unbatched: boolean
}

/** The `tx` that a user's manager is given. */
export interface ManagerHandle {
  fetchPlan: { lockTimeout: number }
}

export interface EngineOf<Transaction> extends Resources {
  /** The transactions that have begun and not ended. */
  running: Roster<Transaction>
  handleFor(transaction: Transaction): ManagerHandle
}

/** After a reload, the transactions of the `previous` engine are still counted and queued with those of this one. */
export function createEngine<Transaction>(
  parts: Pick<
    EngineOf<Transaction>,
    'database' | 'catalog' | 'settings' | 'limits' | 'manager' | 'logger' | 'handleFor'
  >,
  previous?: EngineOf<Transaction>,
): EngineOf<Transaction> {
  const runtime = (message: string) => sampled(parts.logger, 'runtime', message)
  const events: Resources['events'] = previous?.events ?? new EventEmitter()
  return {
    ...parts,
    levels: new Levels(parts.manager),
    log: previous?.log ?? {
      beganForLock: runtime('An optimistic transaction began a database transaction only to take a lock.'),
      readAgain: runtime('A read could not take its lock in the same statement, so the rows are read again.'),
    },
    events,
    groups: parts.settings.groupCommit ? new Groups(parts.database, events) : undefined,
    rowQueues: previous?.rowQueues ?? new RowQueues(parts.database.sql.options.max),
    typeChecks: new TypeChecks(parts.database.statements),
    running: previous?.running ?? new Roster(),
    unbatched: false,
  }
}
