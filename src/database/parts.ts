import type { PendingQuery, ReservedSql, Row, RowList } from 'postgres'
import { BatchFailure } from './batch-failure.ts'
import { connectionOf, retireIfCacheIsFull } from './driver.ts'
import { isConnectionLoss } from './sqlstate.ts'

/**
 * After an error PostgreSQL skips all that follows, up to the next Sync message. A batch in parts has a Sync after
 * each, so a part runs even if the one before it has failed, and all still travel in one round trip.
 */
export interface Part {
  /** The place of its first query. */
  start: number
  /** Is told the command at fault. Without it, the part's failure is that of the whole batch. */
  onFailure?(failure: BatchFailure): void
}

/** As `sql.batch` does, but a part that has failed leaves holes among the answers. `positions` has the place of each command's query. */
export function sendInParts(
  sql: ReservedSql,
  queries: PendingQuery<Row[]>[],
  later: Part[],
  positions: number[],
): Promise<RowList<Row[]>[]> {
  const parts: Part[] = [{ start: 0 }, ...later]
  const batches = parts.map(({ start }, index) => sql.batch(queries.slice(start, parts[index + 1]?.start)))
  const whole = Promise.allSettled(batches).then((outcomes) => {
    const answers: RowList<Row[]>[] = []
    for (const [index, outcome] of outcomes.entries()) {
      const { start, onFailure } = parts[index] as Part
      answers.length = start
      if (outcome.status === 'fulfilled') {
        answers.push(...outcome.value)
        continue
      }
      const error: { index?: number } = outcome.reason
      const at = start + (error.index ?? 0)
      error.index = at
      if (!onFailure || isConnectionLoss(error)) throw error
      retireIfCacheIsFull(connectionOf(batches[0]))
      const command = positions.findIndex((position) => position >= at)
      onFailure(new BatchFailure(error, command))
    }
    return answers
  })
  return Object.defineProperties(whole, {
    cancel: {
      value: () =>
        Promise.allSettled(batches.map((batch) => (batch as typeof batch & { cancel(): unknown }).cancel())),
    },
    connection: { get: () => connectionOf(batches[0]) },
  })
}
