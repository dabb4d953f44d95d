import { EventEmitter } from 'node:events'
import type { Catalog } from '../catalog/model.ts'
import type { Database } from '../database/database.ts'
import type { Outcome } from '../database/session.ts'
import { Levels } from '../locking/levels.ts'
import type { LockManagerOf } from '../locking/manager.ts'
import type { ErrorCode } from '../support/errors.ts'
import { type Logger, sampled } from '../support/log.ts'
import { Roster } from '../support/roster.ts'
import type { Limits, LockingSettings } from '../support/settings.ts'
import { RowQueues } from './row-queues.ts'
import type { Transaction } from './transaction.ts'

/** What all the transactions of one gateway share. */
export interface Engine {
  database: Database
  catalog: Catalog
  settings: LockingSettings
  limits: Limits
  manager: LockManagerOf<unknown>
  levels: Levels
  logger: Logger
  log: Record<'beganForLock' | 'readAgain', (fields: object) => void>
  events: EventEmitter<{ ended: [Outcome, ErrorCode | undefined]; retried: []; waited: [ms: number] }>
  rowQueues: RowQueues
  /** The transactions that have begun and not ended. */
  running: Roster<Transaction>
  /** Makes the `tx` that a user's manager is given. */
  handleFor(transaction: Transaction): { setTimeout(timeout: number): void; handle: unknown }
  /** See `QueueOptions.unbatched`. */
  unbatched: boolean
}

type Parts = Pick<Engine, 'database' | 'catalog' | 'settings' | 'limits' | 'manager' | 'logger' | 'handleFor'>

export function createEngine(parts: Parts): Engine {
  const runtime = (message: string) => sampled(parts.logger, 'runtime', message)
  return {
    ...parts,
    levels: new Levels(parts.manager),
    log: {
      beganForLock: runtime('An optimistic transaction began a database transaction only to take a lock.'),
      readAgain: runtime('A read could not take its lock in the same statement, so the rows are read again.'),
    },
    events: new EventEmitter(),
    rowQueues: new RowQueues(parts.database.sql.options.max),
    running: new Roster(),
    unbatched: false,
  }
}
