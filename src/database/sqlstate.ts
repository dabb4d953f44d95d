import { PostgresError } from 'postgres'
import { type ErrorCode, LockgateError } from '../support/errors.ts'
import type { Needs } from './local-settings.ts'

export const SCHEMA_CHANGED =
  'A table has changed since the gateway read it, and this request no longer fits it. Reload the gateway.'

export const NOT_PERMITTED =
  'The database does not let this role do that. Locking a row needs the UPDATE privilege.'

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
  '42501': ['FORBIDDEN', NOT_PERMITTED],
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
  '08': [
    'DATABASE_UNAVAILABLE',
    'The database cannot reach a worker or a foreign server that this request needs. Nothing was committed. Try again.',
  ],
  '26000': ['INTERNAL_ERROR', 'A pooler lost a prepared statement. Set pool.prepare to false.'],
  '42P05': ['INTERNAL_ERROR', 'A pooler mixed up prepared statements. Set pool.prepare to false.'],
}

/** Whether an error arose in a function. Its context names the function's language, whatever the server's own. */
export function isInFunction({ where = '' }: PostgresError): boolean {
  // A line that quotes a client's JSON or parameter has a colon or a $ before that.
  return /^[^:$\n]*\b(PL\/\w+|SQL)\b/m.test(where)
}

const CONSTRAINTS: Record<string, string> = {
  '23502': 'A required column would be null',
  '23503': 'A row would refer to one that does not exist',
  '23505': 'Another row already has this value',
  '23514': 'A value fails a check',
  '23P01': 'The row would overlap another',
}

/**
 * True if the session is gone, or may be. A live server also reports class 08, of its own connections to workers or
 * foreign servers. A pooler reports its lost server in that class too, but names no routine of PostgreSQL's.
 */
export function isConnectionLoss(error: unknown): boolean {
  if (error instanceof PostgresError)
    return /^(FATAL|PANIC)$/.test(error.severity) || (/^(08|57P)/.test(error.code) && !error.routine)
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

/** A plain `RAISE EXCEPTION`, by which a trigger or a function refuses. */
export const isRaised = (error: unknown) => serverError(error)?.code === 'P0001'

/** The error that a client should get for a driver's error. Anything else is returned as it is. */
export function translate(error: unknown, showRaised = false): unknown {
  const said = serverError(error)
  if (showRaised && said && isRaised(said))
    return new LockgateError('REJECTED', said.message, { hint: said.hint }, said)
  if (said?.code.startsWith('23')) return constraintViolation(said)
  const meaning = said && meaningOf(said)
  // A data error inside a trigger or a generated column is the schema's fault, not the client's.
  const schemasOwn =
    said && meaning?.[0] === 'BAD_USER_INPUT' && (said.code === '22012' || isInFunction(said))
  if (meaning && !schemasOwn) return new LockgateError(meaning[0], meaning[1], {}, said)
  return isConnectionLoss(said ?? error) ? unavailable(error) : error
}

function meaningOf(said: PostgresError): [ErrorCode, string] | undefined {
  const { code } = said
  if (!/^(08|57P)/.test(code)) return MEANINGS[code] ?? MEANINGS[code.slice(0, 2)]
  // 08P01 is a fault in the protocol, which no second try would mend.
  return isConnectionLoss(said) || code === '08P01' ? undefined : MEANINGS['08']
}

/**
 * Both ends of a foreign key report the same code and fields. In every language, the message about a row that
 * is still referred to quotes two tables and the constraint, and the other one table and the constraint.
 */
function isStillReferredTo({
  code,
  message,
  where = '',
  table_name = '',
  constraint_name = '',
}: PostgresError): boolean {
  // The action `set null` on a required column fails inside the statement that PostgreSQL writes for it.
  if (code === '23502') return /UPDATE (ONLY )?".* SET ".* = (NULL|DEFAULT)\b/.test(where)
  const marks = (text: string) => text.match(/["«»„“”「」]/g)?.length ?? 0
  return code === '23001' || (code === '23503' && marks(message) - marks(table_name + constraint_name) >= 6)
}

function constraintViolation(error: PostgresError): LockgateError {
  const { code, schema_name: schema, table_name: name, column_name: column } = error
  // Before PostgreSQL 18 a NOT NULL constraint has no name. This is the one that 18 gives it.
  const constraint = error.constraint_name ?? (column ? `${name}_${column}_not_null` : 'unnamed')
  const table = name && (!schema || schema === 'public' ? name : `${schema}.${name}`)
  const message = isStillReferredTo(error)
    ? `Rows of ${table} still refer to this one (constraint ${constraint}). Delete or change them first.`
    : code === '23514' && /^Exec(FindPartition|PartitionCheckEmitError)$/.test(error.routine)
      ? `The row fits no partition of ${table}. Change its partition key, or add a partition for it.`
      : `${CONSTRAINTS[code] ?? 'The change is not allowed'} (constraint ${constraint}). Change the input.`
  return new LockgateError('CONSTRAINT_VIOLATION', message, { constraint, table }, error)
}

/**
 * Whether a statement failed because its wait ran out, `ms` after its batch was sent. Its deadline ends it as a
 * cancel does, and so at times does a timeout that fires just as the lock is granted. An administrator's cancel
 * and the server's own `statement_timeout` have that code too, but come early, or find the statement `working`.
 * One with a deadline has no work but waiting, whatever it was last seen to do.
 */
export function isLockTimeout(
  error: unknown,
  { timeout, deadline }: Needs,
  ms: number,
  working = false,
): boolean {
  const code = serverError(error)?.code
  return code === '57014'
    ? timeout >= 0 && ms >= timeout && (!working || deadline !== undefined)
    : code === '55P03'
}
