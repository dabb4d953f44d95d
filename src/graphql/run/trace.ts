import { WHOLE_ROW } from '../../database/sql/calls.ts'
import { Constant } from '../../database/sql/statement.ts'
import { LockgateError } from '../../support/errors.ts'
import type { Seat } from '../../transaction/group/seat.ts'
import type { Transaction } from '../../transaction/run/transaction.ts'
import type { SentBatch } from '../../transaction/send/activity.ts'

const LONGEST_PARAMETER = 500
const rounded = (ms: number) => Math.round(ms * 100) / 100

function shortened(value: unknown): unknown {
  if (value instanceof Constant) return shortened(String(value.value))
  return typeof value === 'string' && value.length > LONGEST_PARAMETER
    ? `${value.slice(0, LONGEST_PARAMETER)}…`
    : value
}

/** Records what each attempt at a request sends to PostgreSQL, and why. */
export class Trace {
  readonly attempts: object[] = []

  /** Returns the function that closes the attempt's record. With `keepsSecrets`, that has the SQL and none of the values. */
  follow(tx: Transaction, keepsSecrets: boolean): (error: unknown, seat: Seat | undefined) => void {
    const log: SentBatch[] = []
    const before = tx.session.roundTrips
    tx.activity.log = log
    return (error, seat) => {
      tx.activity.log = undefined
      this.attempts.push({
        roundTrips: tx.session.roundTrips - before,
        error:
          error instanceof LockgateError ? error.code : error === undefined ? undefined : 'INTERNAL_ERROR',
        groupSize: seat?.groupSize,
        alone: seat?.alone,
        batches: log.map((batch) =>
          keepsSecrets ? withoutValues(describe(tx, batch)) : describe(tx, batch),
        ),
      })
    }
  }
}

function describe(tx: Transaction, { jobs, commands, ms, queuedMs }: SentBatch) {
  const statements = jobs.map(({ statement, origin, state, rows }, index) => {
    const sent = commands[index]?.statement
    const { text, values } = typeof sent === 'object' ? sent : { text: '', values: [] }
    return {
      sql: text,
      // A whole row has its hidden columns too.
      parameters: statement.takes?.parents?.from?.includes(WHOLE_ROW)
        ? values.map(() => '…')
        : values.map(shortened),
      path: origin?.path,
      table: statement.table.label,
      reason: statement.reason ?? '',
      rowLock: statement.locks,
      level: statement.looksUp && tx.engine.levels.nameOf(statement.looksUp.read),
      timeout: statement.timeout,
      rows: state === 'answered' ? rows.length : undefined,
    }
  })
  return { ms: rounded(ms), queuedMs: rounded(queuedMs), statements }
}

/** Each statement comes once, so that the length of a loop does not show either. */
function withoutValues({ statements, ...times }: ReturnType<typeof describe>): object {
  const distinct = new Map(statements.map((each) => [`${each.path?.[0]} ${each.sql}`, each]))
  return {
    ...times,
    statements: [...distinct.values()].map((each) => ({
      ...each,
      path: each.path?.slice(0, 1),
      parameters: each.parameters.map(() => '…'),
      rows: undefined,
    })),
  }
}
