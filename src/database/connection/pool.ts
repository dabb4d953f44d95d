import postgres, { type Options, type ParsedOptions, type Sql } from 'postgres'
import type { PoolSettings } from '../../support/settings.ts'
import type { Connector } from './connector.ts'
import type { Signal } from './driver-login.ts'

export type DriverOptions = Options<Record<string, never>>

/** The connector replaces these in each login. They keep the driver from judging PG* variables by its own rules. */
const PLACEHOLDERS = {
  host: 'database',
  port: 5432,
  target_session_attrs: 'primary',
  channel_binding: 'prefer',
  require_auth: 'none',
} satisfies DriverOptions

/** A pool that connects on demand. `overrides` are further options of the driver, such as `onnotice`. */
export function openPool(
  connector: Connector,
  { size, prepare }: PoolSettings,
  overrides: DriverOptions = {},
): Sql {
  const options = {
    ...PLACEHOLDERS,
    open: (parsed: ParsedOptions, signal: Signal) => connector.open(parsed, signal),
    max: size,
    prepare,
    connect_timeout: connector.timeout,
    // The driver's own back-off grows to 20 s, for which time a database that is back would go unused.
    backoff: 0.1,
    scheduler: false,
    onnotice: () => {},
    ...overrides,
  }
  return postgres(`postgres://?${connector.driverQuery}`, options)
}
