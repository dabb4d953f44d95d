import type { Table } from '../catalog/model.ts'
import { COORDINATOR_SETTINGS, setOnWorkers } from './citus/settings.ts'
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
  /** Whom it runs as, in a transaction that several callers share. */
  principal?: Principal | undefined
  /** It fails with `TOO_OLD` if its transaction has run for this many ms. */
  youngerThan?: number | undefined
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

/** With these, values arrive whole and in the forms that the gateway reads. */
const FORMS = Object.entries({
  DateStyle: 'ISO',
  extra_float_digits: '3',
  bytea_output: 'hex',
  array_nulls: 'on',
})

/** What a statement of settings can do. Each `?` is a parameter. */
const CALLS = {
  // By now it is too late to change the isolation, so this does nothing or fails.
  readCommitted: "set_config('transaction_isolation', 'read committed', true)",
  readOnly: "set_config('transaction_read_only', 'on', true)",
  // A commit that did not reach its standby says so in a warning.
  warnings: "set_config('client_min_messages', 'warning', true)",
  citus: COORDINATOR_SETTINGS,
  // With several connections to a worker, Citus would refuse a later write to a reference table.
  sequential: "set_config('citus.multi_shard_modify_mode', 'sequential', true)",
  forms: FORMS.map(([name, value]) => `set_config('${name}', '${value}', true)`).join(', '),
  idleLimit: "set_config('idle_in_transaction_session_timeout', ?, true)",
  claims: "set_config('request.jwt.claims', ?, true)",
  lockTimeout: "set_config('lock_timeout', ?, true)",
  // Null stands for the server's own value.
  statementTimeout: "set_config('statement_timeout', ?, true)",
  role: "set_config('role', ?, true)",
  // PostgreSQL checks USAGE on a schema only as it looks a name up, which a prepared statement does once.
  usage: 'to_regclass(?)::text',
  age: "ln((clock_timestamp() < now() + ?::int * interval '1 ms')::int)",
}

/** The SQLSTATE for the logarithm of zero, which no expression of a client's can take. */
export const TOO_OLD = '2201E'

export type Setting = [call: keyof typeof CALLS, value?: string | null]

/** What has to follow a setting for it to reach the workers of Citus. The role does so by itself. */
function forWorkers([call, value]: Setting): Statement[] {
  if (call === 'forms') return FORMS.map(([name, form]) => setOnWorkers(name, form))
  if (call === 'claims') return [setOnWorkers('request.jwt.claims', value ?? '')]
  return call === 'lockTimeout' ? [setOnWorkers('lock_timeout', value ?? '')] : []
}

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
  #claims: string | undefined
  /** Each with the role that may use it. */
  #usableSchemas: string[] = []
  /** Whether any setting has changed since the first savepoint. Undefined until there is one. */
  #changed: boolean | undefined
  /** On Citus, the statements that `additions` has yet to give. */
  readonly #forWorkers: Statement[] | undefined

  /** `first` goes with the transaction's first statement. */
  constructor(principal: Principal | undefined, first: Setting[], onCitus = false) {
    this.#principal = principal
    this.#first = onCitus ? [['citus'], ...first] : first
    this.#forWorkers = onCitus ? [] : undefined
  }

  /** `showsValues` is false for a statement, such as the commit, that reads no value of a user's. */
  change(needs: Needs, showsValues = true): Statement | undefined {
    const { timeout, deadline, endsDeadline, asGateway, table, computes, principal = this.#principal } = needs
    const changes = this.#first
    if (!this.#hasForms && showsValues && !asGateway && (computes || table?.formsVary !== false)) {
      changes.push(['forms'])
      this.#hasForms = true
    }
    // To PostgreSQL 0 means no limit, so "do not wait" is its shortest wait.
    const lockTimeout = String(timeout < 0 ? 0 : Math.max(timeout, 1))
    const statementTimeout = deadline === undefined ? null : String(deadline)
    const role = asGateway ? 'none' : principal?.role
    if (principal && principal.claims !== this.#claims) changes.push(['claims', principal.claims])
    if (lockTimeout !== this.#lockTimeout) changes.push(['lockTimeout', lockTimeout])
    if (statementTimeout !== this.#statementTimeout) changes.push(['statementTimeout', statementTimeout])
    if (principal && role !== this.#role) changes.push(['role', role])
    this.#statementTimeout = endsDeadline ? null : statementTimeout
    const usage = table && this.#usage(table, principal)
    if (usage) changes.push(usage)
    if (this.#changed === false) this.#changed = changes.length > 0 || Boolean(endsDeadline)
    if (needs.youngerThan) changes.push(['age', String(needs.youngerThan)])
    if (changes.length === 0) return undefined
    this.#first = []
    this.#lockTimeout = lockTimeout
    if (principal) {
      this.#role = role
      this.#claims = principal.claims
    }
    this.#forWorkers?.push(...changes.flatMap(forWorkers))
    return statementFor(changes)
  }

  /** The statements that have to follow that of `change`. Few commands need any. */
  additions({ others = [], restored = [], principal = this.#principal }: Needs): Statement[] {
    const statements: Statement[] = restored.map((values) => ({
      text: 'select set_config($1, $2, true)',
      values,
    }))
    if (this.#forWorkers) statements.push(...this.#forWorkers.splice(0))
    for (const table of others) {
      const usage = this.#usage(table, principal)
      if (usage) statements.push(statementFor([usage]))
      if (usage && this.#changed === false) this.#changed = true
    }
    return statements
  }

  /** Undefined if the role is known to have the use of the table's schema. */
  #usage(table: Table, principal: Principal | undefined): Setting | undefined {
    if (!principal || table.schema === '') return undefined
    const name = `${principal.role}\0${table.schema}`
    if (this.#usableSchemas.includes(name)) return undefined
    this.#usableSchemas.push(name)
    return ['usage', quotedName(table)]
  }

  /** After a rollback to a savepoint, which undoes settings too. */
  forget(): void {
    this.#lockTimeout = this.#statementTimeout = this.#role = this.#claims = undefined
    this.#hasForms = false
  }

  /** Before a rollback that may undo any of the settings made since the first call. Those for `forms` came before that. */
  mayRollBack(): void {
    if (this.#changed) {
      this.#lockTimeout = this.#statementTimeout = this.#role = this.#claims = undefined
      this.#usableSchemas = []
    }
    this.#changed ??= false
  }
}
