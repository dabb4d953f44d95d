import { PostgresError } from 'postgres'
import { type ErrorCode, LockgateError } from '../support/errors.ts'
import type { Needs } from './local-settings.ts'

export const SCHEMA_CHANGED =
  'A table has changed since the gateway started, and this request no longer fits it. Restart the gateway.'

/** By SQLSTATE, or by its class. PostgreSQL's own messages can quote values, so none is passed on. */
const MEANINGS: Record<string, [ErrorCode, string]> = {
  '55P03': [
    'LOCK_TIMEOUT',
    'Another transaction holds a lock that this one needs. Try again, or allow a longer timeout.',
  ],
  '40P01': ['DEADLOCK', 'This transaction and another each waited for a row that the other held. Try again.'],
  '40001': [
    'SERIALIZATION_FAILURE',
    'A concurrent transaction changed data that this one depends on. Try again.',
  ],
  '57014': [
    'TRANSACTION_TIMEOUT',
    'PostgreSQL cancelled a statement. Ask for less, or raise its statement_timeout.',
  ],
  '25P03': [
    'TRANSACTION_TIMEOUT',
    'The transaction idled too long, and PostgreSQL rolled it back. Begin a new one.',
  ],
  '25P04': [
    'TRANSACTION_TIMEOUT',
    "The transaction outlasted PostgreSQL's transaction_timeout. Do less in one.",
  ],
  '42501': [
    'FORBIDDEN',
    'The database does not let this role do that. Locking a row needs the UPDATE privilege.',
  ],
  '25006': [
    'FORBIDDEN',
    'The database takes no writes or locks here: this is a query, or a read-only server.',
  ],
  '22001': ['BAD_USER_INPUT', 'A value is too long for its column. Shorten it.'],
  '22003': ['BAD_USER_INPUT', 'A number is out of range for its column. Use a smaller one.'],
  '22007': ['BAD_USER_INPUT', 'A date, time or interval is malformed. Use ISO 8601.'],
  '22008': ['BAD_USER_INPUT', 'A date or time does not exist. Check its month, day and hour.'],
  '22025': ['BAD_USER_INPUT', 'A like or ilike pattern ends in a backslash. Double it.'],
  '54000': ['BAD_USER_INPUT', 'A value is too large for its column or its index. Use a smaller one.'],
  '22': ['BAD_USER_INPUT', "A value is not valid for its column's type. Check the arguments of this field."],
  '53300': ['OVERLOADED', 'The database has no connection to spare. Try again shortly.'],
  '42703': ['INTERNAL_ERROR', SCHEMA_CHANGED],
  '42P01': ['INTERNAL_ERROR', SCHEMA_CHANGED],
  // Once a column with a name such as `count` is gone, PostgreSQL takes `t.count` for the aggregate.
  '42803': ['INTERNAL_ERROR', SCHEMA_CHANGED],
  '42804': ['INTERNAL_ERROR', SCHEMA_CHANGED],
  '42P10': ['INTERNAL_ERROR', SCHEMA_CHANGED],
  '42883': ['INTERNAL_ERROR', SCHEMA_CHANGED],
  '26000': ['INTERNAL_ERROR', 'A pooler lost a prepared statement. Set pool.prepare to false.'],
  '42P05': ['INTERNAL_ERROR', 'A pooler mixed up prepared statements. Set pool.prepare to false.'],
}

/** A frame of an error's context. Its other lines can quote a client's value. */
const IN_FUNCTION = /^(PL\/\w+|SQL) function /m

const CONSTRAINTS: Record<string, string> = {
  '23001': 'Other rows still refer to this one',
  '23502': 'A required column would be null',
  '23503': 'A row would refer to one that does not exist',
  '23505': 'Another row already has this value',
  '23514': 'A value fails a check',
  '23P01': 'The row would overlap another',
}

/** True if the session is gone, or may be. A pooler reports its lost server in class 08. */
export function isConnectionLoss(error: unknown): boolean {
  if (error instanceof PostgresError)
    return /^(08|57P)/.test(error.code) || /^(FATAL|PANIC)$/.test(error.severity)
  const code = error instanceof Error && 'code' in error ? String(error.code) : ''
  return /^(CONNECT|CANCEL_UNANSWERED|E(?!RR_)[A-Z_]+$)/.test(code)
}

/** What the server said, also where the driver wraps it in an error about the closed connection. */
export function serverError(error: unknown): PostgresError | undefined {
  if (error instanceof PostgresError) return error
  return error instanceof Error && !(error instanceof LockgateError) ? serverError(error.cause) : undefined
}

export function unavailable(cause: unknown): LockgateError {
  const message =
    'The database cannot be reached, or the connection to it was lost. Nothing was committed. Try again.'
  return new LockgateError('DATABASE_UNAVAILABLE', message, {}, cause)
}

/** The error that a client should get for a driver's error. Anything else is returned as it is. */
export function translate(error: unknown): unknown {
  const said = serverError(error)
  if (said?.code.startsWith('23')) return constraintViolation(said)
  const meaning = said && meaningOf(said)
  // A data error inside a trigger or a generated column is the schema's fault, not the client's.
  const schemasOwn =
    meaning?.[0] === 'BAD_USER_INPUT' && (said?.code === '22012' || IN_FUNCTION.test(said?.where ?? ''))
  if (meaning && !schemasOwn) return new LockgateError(meaning[0], meaning[1], {}, said)
  return isConnectionLoss(said ?? error) ? unavailable(error) : error
}

function meaningOf({ code, routine }: PostgresError): [ErrorCode, string] | undefined {
  // This SQLSTATE has many causes, and only the routine tells this one apart in every language.
  if (code === '55000' && routine === 'ExecCheckIndexConstraints') {
    return ['BAD_USER_INPUT', 'PostgreSQL cannot upsert by a deferrable key. Give another key in by.']
  }
  return MEANINGS[code] ?? MEANINGS[code.slice(0, 2)]
}

function constraintViolation(error: PostgresError): LockgateError {
  const { code, schema_name: schema, table_name: name, column_name: column } = error
  // Before PostgreSQL 18 a NOT NULL constraint has no name. This is the one that 18 gives it.
  const constraint = error.constraint_name ?? (column ? `${name}_${column}_not_null` : 'unnamed')
  const table = name && (schema === 'public' ? name : `${schema}.${name}`)
  const message = `${CONSTRAINTS[code] ?? 'The change is not allowed'} (constraint ${constraint}). Change the input.`
  return new LockgateError('CONSTRAINT_VIOLATION', message, { constraint, table }, error)
}

/** Whether a statement failed because its wait ran out, `ms` after its batch was sent. */
export function isLockTimeout(error: unknown, { timeout, deadline }: Needs, ms: number): boolean {
  const said = serverError(error)
  if (said?.code !== '57014') return said?.code === '55P03'
  // PostgreSQL sometimes reports a timeout that fires as the lock is granted as a user's cancel.
  return /user request/.test(said.message) ? timeout >= 0 && ms >= timeout : deadline !== undefined
}
