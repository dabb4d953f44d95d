import type { SessionDefaults } from './database.ts'
import type { Statement } from './sql/statement.ts'

/** Whom a transaction acts as in the database. */
export interface Principal {
  role: string
  /** The token's claims, as JSON. */
  claims: string
}

/** What must be in force while one statement runs. */
export interface Needs {
  /** For each wait for a lock, in ms. -1 is no limit. */
  timeout: number
  /** For the whole statement, in ms. `lock_timeout` starts afresh behind each holder in a queue; this does not. */
  deadline?: number
  /** The statement itself puts `statement_timeout` back as it finishes. */
  endsDeadline?: boolean
  /** Run as the gateway's own login rather than as the principal. */
  asGateway?: boolean
}

/**
 * Tracks the settings of one database transaction, and makes a statement for those that have to change.
 * All are local to the transaction, so nothing stays behind on a pooled connection.
 */
export class LocalSettings {
  readonly #defaults: SessionDefaults
  readonly #principal: Principal | undefined
  #once: [string, string][]
  #lockTimeout: number
  #statementTimeout: number
  #role: string | undefined = 'none'

  constructor(defaults: SessionDefaults, principal: Principal | undefined, idleLimit: number | undefined) {
    this.#defaults = defaults
    this.#principal = principal
    this.#lockTimeout = defaults.lockTimeout
    this.#statementTimeout = defaults.statementTimeout
    this.#once = [...defaults.corrections]
    if (principal) this.#once.push(['request.jwt.claims', principal.claims])
    if (idleLimit) this.#once.push(['idle_in_transaction_session_timeout', String(idleLimit)])
  }

  change({ timeout, deadline, endsDeadline, asGateway }: Needs): Statement | undefined {
    const changes = this.#once
    // To PostgreSQL 0 means no limit, so "do not wait" is its shortest wait.
    const lockTimeout = timeout < 0 ? 0 : Math.max(timeout, 1)
    const statementTimeout = deadline ?? this.#defaults.statementTimeout
    const role = asGateway ? 'none' : (this.#principal?.role ?? 'none')
    if (lockTimeout !== this.#lockTimeout) changes.push(['lock_timeout', String(lockTimeout)])
    if (statementTimeout !== this.#statementTimeout)
      changes.push(['statement_timeout', String(statementTimeout)])
    if (this.#principal && role !== this.#role) changes.push(['role', role])
    this.#statementTimeout = endsDeadline ? this.#defaults.statementTimeout : statementTimeout
    if (changes.length === 0) return undefined
    this.#once = []
    this.#lockTimeout = lockTimeout
    this.#role = role
    const calls = changes.map(([name], index) => `set_config('${name}', $${index + 1}, true)`)
    return { text: `select ${calls.join(', ')}`, values: changes.map(([, value]) => value) }
  }

  /** After a rollback to a savepoint, which undoes settings too. */
  forget(): void {
    this.#lockTimeout = this.#statementTimeout = Number.NaN
    this.#role = undefined
  }
}
