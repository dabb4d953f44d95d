import type { Table } from '../catalog/model.ts'
import { quotedName } from './sql/fragments.ts'
import { type SqlText, type Statement, textOf } from './sql/statement.ts'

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
  /** The tables in its subqueries. */
  others?: Table[]
  /** It works values out, so their forms may vary although those of its table do not. */
  computes?: boolean
  /** Settings that it reads, and that were made in an earlier batch. */
  restored?: [name: string, value: string][] | undefined
}

/** What a statement of settings can do. Each `?` is a parameter. */
const CALLS = {
  // By now it is too late to change the isolation, so this does nothing or fails.
  readCommitted: "set_config('transaction_isolation', 'read committed', true)",
  readOnly: "set_config('transaction_read_only', 'on', true)",
  // A commit that did not reach its standby says so in a warning.
  warnings: "set_config('client_min_messages', 'warning', true)",
  // With these, values arrive whole and in the forms that the gateway reads.
  forms: [
    "set_config('DateStyle', 'ISO', true)",
    "set_config('extra_float_digits', '3', true)",
    "set_config('bytea_output', 'hex', true)",
    "set_config('array_nulls', 'on', true)",
  ].join(', '),
  idleLimit: "set_config('idle_in_transaction_session_timeout', ?, true)",
  claims: "set_config('request.jwt.claims', ?, true)",
  lockTimeout: "set_config('lock_timeout', ?, true)",
  // Null stands for the server's own value.
  statementTimeout: "set_config('statement_timeout', ?, true)",
  role: "set_config('role', ?, true)",
  // PostgreSQL checks USAGE on a schema only as it looks a name up, which a prepared statement does once.
  usage: 'to_regclass(?)::text',
}

export type Setting = [call: keyof typeof CALLS, value?: string | null]

const BITS = Object.fromEntries(Object.keys(CALLS).map((call, index) => [call, 1 << index]))
const texts = new Map<number, SqlText>()

/** Settings with a value always come in the order of `CALLS`, so the set of them decides the text. */
function statementFor(settings: Setting[]): Statement {
  let bits = 0
  const values: Statement['values'] = []
  for (const [call, value] of settings) {
    bits |= BITS[call] ?? 0
    if (value !== undefined) values.push(value)
  }
  const known =
    texts.get(bits) ?? textOf(`select ${settings.map(([call]) => CALLS[call]).join(', ')}`.split('?'))
  texts.set(bits, known)
  return { text: known.text, template: known.template, values }
}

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
    this.#first = principal ? [...first, ['claims', principal.claims]] : first
  }

  /** `showsValues` is false for a statement, such as the commit, that reads no value of a user's. */
  change(
    { timeout, deadline, endsDeadline, asGateway, table, computes }: Needs,
    showsValues = true,
  ): Statement | undefined {
    const changes = this.#first
    if (!this.#hasForms && showsValues && !asGateway && (computes || table?.formsVary !== false)) {
      changes.push(['forms'])
      this.#hasForms = true
    }
    // To PostgreSQL 0 means no limit, so "do not wait" is its shortest wait.
    const lockTimeout = String(timeout < 0 ? 0 : Math.max(timeout, 1))
    const statementTimeout = deadline === undefined ? null : String(deadline)
    const role = asGateway ? 'none' : (this.#principal?.role ?? 'none')
    if (lockTimeout !== this.#lockTimeout) changes.push(['lockTimeout', lockTimeout])
    if (statementTimeout !== this.#statementTimeout) changes.push(['statementTimeout', statementTimeout])
    if (this.#principal && role !== this.#role) changes.push(['role', role])
    this.#statementTimeout = endsDeadline ? null : statementTimeout
    const unchecked = table && this.#isUnchecked(table)
    if (changes.length === 0 && !unchecked) return undefined
    this.#first = []
    this.#lockTimeout = lockTimeout
    this.#role = role
    if (unchecked) changes.push(this.#usage(table))
    return statementFor(changes)
  }

  /** The statements that have to follow that of `change`. Few commands need any. */
  additions({ others = [], restored = [] }: Needs): Statement[] {
    const statements: Statement[] = restored.map((values) => ({
      text: 'select set_config($1, $2, true)',
      values,
    }))
    for (const table of others)
      if (this.#isUnchecked(table)) statements.push(statementFor([this.#usage(table)]))
    return statements
  }

  #isUnchecked({ schema }: Table): boolean {
    return this.#principal !== undefined && schema !== '' && !this.#usableSchemas.includes(schema)
  }

  #usage(table: Table): Setting {
    this.#usableSchemas.push(table.schema)
    return ['usage', quotedName(table)]
  }

  /** After a rollback to a savepoint, which undoes settings too. */
  forget(): void {
    this.#lockTimeout = this.#statementTimeout = this.#role = undefined
    this.#hasForms = false
  }
}
