import { LockgateError } from '../../support/errors.ts'
import type { SentBatch } from '../../transaction/activity.ts'
import type { Transaction } from '../../transaction/transaction.ts'

const LONGEST_PARAMETER = 500
const rounded = (ms: number) => Math.round(ms * 100) / 100

function shortened(value: unknown): unknown {
  if (typeof value === 'object' && value !== null) return shortened(String(Reflect.get(value, 'untyped')))
  return typeof value === 'string' && value.length > LONGEST_PARAMETER
    ? `${value.slice(0, LONGEST_PARAMETER)}…`
    : value
}

/** Records what each attempt at a request sends to PostgreSQL, and why. */
export class Trace {
  readonly attempts: object[] = []

  /** Returns the function that closes the attempt's record. */
  follow(tx: Transaction): (error?: unknown) => void {
    const log: SentBatch[] = []
    const before = tx.session.roundTrips
    tx.activity.log = log
    return (error) => {
      tx.activity.log = undefined
      this.attempts.push({
        roundTrips: tx.session.roundTrips - before,
        error:
          error instanceof LockgateError ? error.code : error === undefined ? undefined : 'INTERNAL_ERROR',
        batches: log.map((batch) => describe(tx, batch)),
      })
    }
  }
}

function describe(tx: Transaction, { steps, commands, ms, queuedMs }: SentBatch): object {
  const statements = steps.map(({ plan, done, rows }, index) => {
    const statement = commands[index]?.statement
    const { text, values } = typeof statement === 'object' ? statement : { text: '', values: [] }
    return {
      sql: text,
      parameters: values.map(shortened),
      path: plan.origin?.path,
      table: plan.table.label,
      reason: plan.reason ?? '',
      rowLock: plan.locks,
      level: plan.looksUp && tx.engine.levels.nameOf(plan.looksUp.read),
      timeout: plan.timeout,
      rows: done ? rows.length : undefined,
    }
  })
  return { ms: rounded(ms), queuedMs: rounded(queuedMs), statements }
}
