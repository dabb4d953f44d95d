import type { Table } from '../../catalog/model.ts'
import type { SentBatch } from '../send/activity.ts'

/** Each reason for a request to run alone, as a trace and the metrics give it. docs/group-commit.md explains them. */
export type Reason =
  | 'citus'
  | 'open transaction'
  | 'custom code'
  | 'isolation'
  | 'several round trips'
  | 'side effects'
  | 'deferred constraint'
  | 'transaction state'
  | 'partition version'
  | 'short timeout'
  | 'large'
  | 'nothing to commit'
  | 'no company'
  | 'held row'
  | 'slow'
  | 'error'
  | 'interrupted'

/** How long a group waits for a lock. */
export const PATIENCE_MS = 50
const MOST_STATEMENTS = 128
const MOST_KEYS = 128

/** Why sharing a transaction could show, in a batch that is its whole transaction. `shown` are the tables whose versions it shows. */
export function obstacleIn({ jobs, commands }: SentBatch, shown: Table[]): Reason | undefined {
  if (jobs.length > MOST_STATEMENTS) return 'large'
  // A write to a partition reports the id of the whole transaction, which is not that of a member.
  if (shown.some(({ partitioned, version }) => partitioned && version.withXmin)) return 'partition version'
  for (const [index, { statement, keys }] of jobs.entries()) {
    const { table, writes, timeout } = statement
    if (writes && table.hasTriggers) return 'side effects'
    if (writes && table.defersConstraints) return 'deferred constraint'
    if (table.callsStatefulCode || commands[index]?.others?.some((other) => other.callsStatefulCode))
      return 'transaction state'
    if (timeout >= 0 && timeout < 2 * PATIENCE_MS) return 'short timeout'
    if (keys.length > MOST_KEYS) return 'large'
  }
  return commands.some(({ holds }) => holds) ? undefined : 'nothing to commit'
}
