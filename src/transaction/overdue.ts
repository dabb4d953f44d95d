import type { Command } from '../database/session.ts'
import { currentWait } from '../database/waits.ts'
import { lockTimeout } from './failures.ts'
import { deadlineFor } from './selection.ts'
import type { Step } from './step.ts'
import type { Transaction } from './transaction.ts'

const SAMPLE_MS = 100

/**
 * Bounds the whole wait of statements that search or write. `lock_timeout` starts afresh for each holder and
 * each row, and `statement_timeout` would also end one that is merely slow. So a batch that takes long is
 * sampled, to add up the time for which each statement waits. Returns the function that stops watching.
 */
export function watchOverdue(tx: Transaction, steps: Step[], commands: Command[]): (() => void) | undefined {
  const limitOf = ({ holds, timeout, deadline }: Command) =>
    (holds && !deadline && deadlineFor(timeout, 0)) || Infinity
  if (commands.every((command) => limitOf(command) === Infinity)) return undefined
  const waited = new Map<string, number>()
  let sampledAt = performance.now()
  let watching = true
  let timer = setTimeout(check, SAMPLE_MS)

  async function check(): Promise<void> {
    const { pid } = tx.session
    const wait =
      pid === undefined
        ? undefined
        : await currentWait(tx.engine.database.monitor, pid).catch(() => undefined)
    if (!watching) return
    if (tx.activity.current) tx.activity.current.working = !wait
    const ms = wait ? (waited.get(wait.started) ?? 0) + performance.now() - sampledAt : 0
    if (wait) waited.set(wait.started, ms)
    sampledAt = performance.now()
    const suspects = steps.filter((_, index) => {
      const statement = commands[index]?.statement
      return wait && typeof statement === 'object' && statement.text.startsWith(wait.text)
    })
    // Statements can have one text and different timeouts. Then it is overdue when all of them would be.
    const overdue = suspects.every((step) => ms >= limitOf(commands[steps.indexOf(step)] as Command))
    const plan = overdue ? suspects[0]?.plan : undefined
    if (!plan) timer = setTimeout(check, SAMPLE_MS)
    else tx.interrupt(tx.fail(lockTimeout(plan.table, undefined, plan.timeout), plan.origin) as Error)
  }

  return () => {
    watching = false
    clearTimeout(timer)
  }
}
