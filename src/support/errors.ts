/** Each error code, and whether the same request may succeed later. */
const RETRYABLE = {
  LOCK_TIMEOUT: true,
  VERSION_CONFLICT: true,
  DEADLOCK: true,
  SERIALIZATION_FAILURE: true,
  CONDITION_FAILED: false,
  REJECTED: false,
  NOT_FOUND: false,
  CONSTRAINT_VIOLATION: false,
  TRANSACTION_REQUIRED: false,
  UNSUPPORTED_LOCK: false,
  TRANSACTION_NOT_FOUND: false,
  TRANSACTION_TIMEOUT: false,
  BAD_USER_INPUT: false,
  LIMIT_EXCEEDED: false,
  IDEMPOTENCY_MISMATCH: false,
  UNAUTHENTICATED: false,
  FORBIDDEN: false,
  OVERLOADED: true,
  DATABASE_UNAVAILABLE: true,
  COMMIT_UNKNOWN: false,
  INTERNAL_ERROR: false,
} as const

export type ErrorCode = keyof typeof RETRYABLE

export interface ErrorDetails {
  table?: string
  key?: Record<string, unknown>
  constraint?: string
  expectedVersion?: string
  /** Null when the row is gone. */
  currentVersion?: string | null
  limit?: string
  /** In an expression, from 1. */
  position?: number
  hint?: string
  retryable?: boolean
}

/** A failure that a client may see. The message says what happened and what to do, and holds no SQL. */
export class LockgateError extends Error {
  override readonly name = 'LockgateError'
  readonly code: ErrorCode
  readonly retryable: boolean
  readonly details: Omit<ErrorDetails, 'retryable'>

  constructor(
    code: ErrorCode,
    message: string,
    { retryable, ...details }: ErrorDetails = {},
    cause?: unknown,
  ) {
    super(message, cause === undefined ? undefined : { cause })
    this.code = code
    this.retryable = retryable ?? RETRYABLE[code]
    this.details = details
  }
}

/** Start-up cannot go on. The message is all that the operator needs: it is printed without a stack. */
export class SetupError extends Error {
  override readonly name = 'SetupError'
}

/** The calling code is wrong. Clients see it masked, as `INTERNAL_ERROR`. */
export class MisuseError extends Error {
  override readonly name = 'MisuseError'
}

export function badInput(message: string): LockgateError {
  return new LockgateError('BAD_USER_INPUT', message)
}

export function unsupportedLock(message: string): LockgateError {
  return new LockgateError('UNSUPPORTED_LOCK', message)
}

export function transactionRequired(what: string): LockgateError {
  return new LockgateError(
    'TRANSACTION_REQUIRED',
    `${what} needs a transaction, and only a mutation has one. Send this as a mutation: it has the same read fields.`,
  )
}

export function limitExceeded(limit: string, message: string): LockgateError {
  return new LockgateError('LIMIT_EXCEEDED', `${message} (limits.${limit})`, { limit })
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
