import type { Command, Session } from '../../database/session.ts'
import type { Waits } from '../../database/waits.ts'
import type { SentBatch } from './activity.ts'
import { deadlineFor, type Job } from './job.ts'

const SAMPLE_MS = 100

const limitOf = ({ holds, timeout, deadline }: Command) =>
  (holds && !deadline && deadlineFor(timeout, 0)) || Infinity

/**
 * Bounds the whole wait of statements that search or write. `lock_timeout` starts afresh for each holder and
 * each row, and `statement_timeout` would also end one that is merely slow. So a batch that takes long is
 * sampled, to add up the time for which each statement waits. Returns the function that stops watching.
 */
export function watchOverdue(
  batch: SentBatch,
  session: Session,
  waits: Waits,
  onOverdue: (job: Job) => void,
): (() => void) | undefined {
  const { jobs, commands } = batch
  if (commands.every((command) => limitOf(command) === Infinity)) return undefined
  let waited: Map<string, number> | undefined
  let sampledAt = batch.since
  let watching = true
  let timer = setTimeout(check, SAMPLE_MS)

  async function check(): Promise<void> {
    const { pid } = session
    const wait = pid === undefined ? undefined : await waits.currentWait(pid).catch(() => undefined)
    if (!watching) return
    batch.working = !wait
    waited ??= new Map()
    // The waits of a job's steps add up.
    const steps = commands.filter(({ inSteps }) => inSteps)
    const waiter = steps.length > 0 ? '' : (wait?.started ?? '')
    const ms = wait ? (waited.get(waiter) ?? 0) + performance.now() - sampledAt : 0
    if (wait) waited.set(waiter, ms)
    sampledAt = performance.now()
    const suspects =
      steps.length > 0
        ? steps
        : commands.filter(
            ({ statement }) => wait && typeof statement === 'object' && statement.text.startsWith(wait.text),
          )
    // Statements can have one text and different timeouts. Then it is overdue when all of them would be.
    const overdue =
      suspects[0] &&
      suspects.every((command) => ms >= limitOf(command)) &&
      jobs[commands.indexOf(suspects[0])]
    if (overdue) onOverdue(overdue)
    else timer = setTimeout(check, SAMPLE_MS)
  }

  return () => {
    watching = false
    clearTimeout(timer)
  }
}
