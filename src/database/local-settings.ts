import type { Table } from '../catalog/model.ts'
import { quotedName } from './sql/fragments.ts'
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
  /** The table that it reads or writes, if that is known. */
  table?: Table
}

/** A setting's name and value. Null stands for the server's own value. */
export type Setting = [name: string, value: string | null]

/** With these, values arrive whole and in the forms that the gateway reads. */
const FORMS: Setting[] = [
  ['DateStyle', 'ISO'],
  ['extra_float_digits', '3'],
  ['bytea_output', 'hex'],
  ['array_nulls', 'on'],
]

/**
 * Tracks the settings of one database transaction, and makes a statement for those that have to change.
 * It assumes nothing of the server's defaults, which a reload can change between any two statements. All
 * settings are local to the transaction, so nothing stays behind on a pooled connection.
 */
export class LocalSettings {
  readonly #principal: Principal | undefined
  #first: Setting[]
  #hasForms = false
  #lockTimeout: string | undefined
  #statementTimeout: string | null | undefined = null
  #role: string | undefined = 'none'
  readonly #usableSchemas: string[] = []

  /** `first` goes with the transaction's first statement. */
  constructor(principal: Principal | undefined, first: Setting[]) {
    this.#principal = principal
    this.#first = principal ? [...first, ['request.jwt.claims', principal.claims]] : first
  }

  /** `showsValues` is false for a statement, such as the commit, that reads no value of a user's. */
  change(
    { timeout, deadline, endsDeadline, asGateway, table }: Needs,
    showsValues = true,
  ): Statement | undefined {
    const changes = this.#first
    if (!this.#hasForms && showsValues && !asGateway && table?.formsVary !== false) {
      changes.push(...FORMS)
      this.#hasForms = true
    }
    // To PostgreSQL 0 means no limit, so "do not wait" is its shortest wait.
    const lockTimeout = String(timeout < 0 ? 0 : Math.max(timeout, 1))
    const statementTimeout = deadline === undefined ? null : String(deadline)
    const role = asGateway ? 'none' : (this.#principal?.role ?? 'none')
    if (lockTimeout !== this.#lockTimeout) changes.push(['lock_timeout', lockTimeout])
    if (statementTimeout !== this.#statementTimeout) changes.push(['statement_timeout', statementTimeout])
    if (this.#principal && role !== this.#role) changes.push(['role', role])
    this.#statementTimeout = endsDeadline ? null : statementTimeout
    const unchecked = this.#principal && table && !this.#usableSchemas.includes(table.schema)
    if (changes.length === 0 && !unchecked) return undefined
    this.#first = []
    this.#lockTimeout = lockTimeout
    this.#role = role
    const calls = changes.map(([name], index) => `set_config('${name}', $${index + 1}, true)`)
    const values = changes.map(([, value]) => value)
    if (unchecked) {
      // PostgreSQL checks USAGE on a schema only as it looks a name up, which a prepared statement does once.
      calls.push(`to_regclass($${values.push(quotedName(table))})::text`)
      this.#usableSchemas.push(table.schema)
    }
    return { text: `select ${calls.join(', ')}`, values }
  }

  /** After a rollback to a savepoint, which undoes settings too. */
  forget(): void {
    this.#lockTimeout = this.#statementTimeout = this.#role = undefined
    this.#hasForms = false
  }
}
