import postgres, { type Options, type Sql } from 'postgres'
import { messageOf, SetupError } from '../../support/errors.ts'
import type { PoolSettings } from '../../support/settings.ts'

export type DriverOptions = Options<Record<string, never>>

/** A pool that connects on demand. `overrides` are options of the driver, and win over all others. */
export function openPool(url: string, { size, prepare }: PoolSettings, overrides: DriverOptions = {}): Sql {
  try {
    return postgres(url, {
      max: size,
      prepare,
      connect_timeout: 10,
      // The driver's own back-off grows to 20 s, for which time a database that is back would go unused.
      backoff: 0.1,
      scheduler: false,
      onnotice: () => {},
      connection: { application_name: 'lockgate' },
      ...overrides,
    })
  } catch {
    // The driver's message may quote the URL, and so its password.
    throw new SetupError('databaseUrl is not valid. Its form is postgres://user:password@host:5432/database.')
  }
}

/** What to tell the operator when the first use of a pool fails. */
export function unusableDatabase(sql: Sql, error: unknown): SetupError {
  const { host, port, database } = sql.options
  const reason = messageOf(error instanceof AggregateError ? error.errors[0] : error)
  return new SetupError(
    `Cannot use the database "${database}" at ${host[0]}:${port[0]}: ${reason}. ` +
      'Check that it is running, and that databaseUrl is right.',
  )
}
