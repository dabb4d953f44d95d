import { REPEATS, raiseRemedy } from '../../catalog/caveats.ts'
import { type Table, uniqueKeyOf, versionColumn } from '../../catalog/model.ts'
import type { ExportViolation, Violation } from '../../database/sql/checks.ts'
import type { Cells } from '../../database/sql/spec.ts'
import { SCHEMA_CHANGED } from '../../database/sqlstate.ts'
import { LockgateError, limitExceeded } from '../../support/errors.ts'
import { stringifyExact } from '../../support/exact-json.ts'
import { describeKey, type RowKey } from './key.ts'

/** The errors in which a row, or a table, is at fault. */

function about(table: Table, key: RowKey | undefined) {
  if (table.virtual) return { subject: table.label, details: {} }
  const described = key && describeKey(key)
  const subject = described ? `${table.label} ${stringifyExact(described)}` : `a row of ${table.label}`
  return { subject, details: { table: table.label, key: described } }
}

export function notFound(table: Table, key: RowKey | undefined): LockgateError {
  const { subject, details } = about(table, key)
  return new LockgateError('NOT_FOUND', `There is no ${subject}. Check the key.`, details)
}

export function lockTimeout(table: Table, key: RowKey | undefined, timeout: number): LockgateError {
  const { subject, details } = about(table, key)
  const waited = timeout === 0 ? 'the timeout is 0' : `the wait of ${timeout} ms ran out`
  const message = `Another transaction holds a lock needed for ${subject}, and ${waited}. Try again, or allow longer.`
  return new LockgateError('LOCK_TIMEOUT', message, details)
}

/** A conflict on a client's `expectVersion` is an answer. One on a row read here may pass on another try. */
function versionConflict(
  table: Table,
  key: RowKey,
  versions: { expected: string; current: string | null },
  fromClient: boolean,
): LockgateError {
  const { subject, details } = about(table, key)
  const what = versions.current === null ? 'is gone' : 'has changed'
  const since = fromClient ? 'the version in expectVersion' : 'this transaction read it'
  return new LockgateError(
    'VERSION_CONFLICT',
    `The row ${subject} ${what} since ${since}. Read it again, then retry.`,
    {
      ...details,
      expectedVersion: versions.expected,
      currentVersion: versions.current,
      retryable: !fromClient,
    },
  )
}

function refused(table: Table, key: RowKey | undefined): LockgateError {
  const { subject, details } = about(table, key)
  const message = `Row-level security or a trigger does not let this role lock or write ${subject}. Check the table's policies.`
  return new LockgateError('FORBIDDEN', message, details)
}

function notUnique(table: Table, key: RowKey | undefined): LockgateError {
  const { details } = about(table, key?.cells.length ? key : undefined)
  const why = table.inherited ? 'inherited' : uniqueKeyOf(table, key?.columns ?? table.key)?.mayRepeat
  if (!why) return new LockgateError('INTERNAL_ERROR', SCHEMA_CHANGED, details)
  return new LockgateError(
    'CONSTRAINT_VIOLATION',
    `A key of ${table.label} names more than one row, because ${REPEATS[why]}`,
    details,
  )
}

export function tooManyRows(limit: number): LockgateError {
  return limitExceeded(
    'rowsPerTransaction',
    `A request or transaction may meet ${limit} rows at most. Ask for fewer.`,
  )
}

/** Its message is written in the document. */
export class CheckFailed extends LockgateError {}

export function checkFailed(
  table: Table,
  key: RowKey | undefined,
  message: string | undefined,
): LockgateError {
  const { details } = about(table, key?.cells.length ? key : undefined)
  return new CheckFailed(
    'CONDITION_FAILED',
    message ?? 'A @check does not hold, so nothing was changed.',
    details,
  )
}

/** Why a variable has no value from its export, which met this many rows. */
export function whyUnusable(violation: ExportViolation, rows = 0): string {
  if (violation === 'exportUnfit')
    return 'was exported a null, or a value that does not fit its type. Declare it as the field is'
  if (violation === 'exportInfinite')
    return 'was exported a NaN or an infinity, and has to be a finite number'
  return rows === 0
    ? 'has no value, because its export met no row'
    : `is not a list, and its export met ${rows} rows. Declare it as one`
}

type RowViolation = Exclude<Violation, 'checkFailed' | ExportViolation>

/** What a statement was asked to check, to word its failure. */
export interface Asked {
  table: Table
  key: RowKey | undefined
  expectVersion: string | undefined
  expectCount: number | undefined
  /** The version at which a row that is now missing was read, if that makes it a conflict. */
  vanished(key: RowKey): string | undefined
  /** Whether a stale version came from a client's `expectVersion`. */
  wasExpected(key: RowKey, version: string): boolean
  rowLimit: number
}

export function errorFor([violation, facts]: [RowViolation, Cells], asked: Asked): LockgateError {
  const { table, key, expectVersion } = asked
  const { subject, details } = about(table, key?.cells.length ? key : undefined)
  switch (violation) {
    case 'unexpectedVersion': {
      const [current = null, ...cells] = facts
      return versionConflict(
        table,
        key ?? { columns: table.key, cells },
        { expected: expectVersion ?? '', current },
        true,
      )
    }
    case 'changed': {
      const [current = null, seen, ...cells] = facts
      const [stale, expected] = [{ columns: table.key, cells }, seen ?? '']
      return versionConflict(table, stale, { expected, current }, asked.wasExpected(stale, expected))
    }
    case 'notFound': {
      const missing = key && { columns: key.columns, cells: facts.length > 0 ? facts : key.cells }
      const expected = missing && (expectVersion ?? asked.vanished(missing))
      if (!missing || expected === undefined) return notFound(table, missing)
      return versionConflict(table, missing, { expected, current: null }, expectVersion !== undefined)
    }
    case 'requireFailed': {
      const message = `The row ${subject} does not meet require, so nothing was changed. Read it to see why.`
      return new LockgateError('CONDITION_FAILED', message, details)
    }
    case 'wrongCount': {
      if (asked.expectCount === undefined) return refused(table, key)
      const message = `${facts[0]} rows of ${table.label} matched where expectCount is ${asked.expectCount}, so nothing was changed.`
      return new LockgateError('CONDITION_FAILED', message, details)
    }
    case 'refused':
      return refused(table, key?.cells.length ? key : undefined)
    case 'notUnique':
      return notUnique(table, key)
    case 'notRaised': {
      const message = `A trigger on ${table.label} kept this lock from raising a row's version, so it would not hold against a rival. ${raiseRemedy(table)}`
      return new LockgateError('UNSUPPORTED_LOCK', message, details)
    }
    case 'notMoved': {
      const message = `A trigger left ${versionColumn(table)?.name} as it was in ${subject}, so a rival could overwrite this write unnoticed. ${raiseRemedy(table)}`
      return new LockgateError('UNSUPPORTED_LOCK', message, details)
    }
    case 'wouldRound': {
      const message = `${facts[0]} keeps ${facts[1]} decimal places, and this value has more or is not finite. Round it first.`
      return new LockgateError('BAD_USER_INPUT', message, details)
    }
    case 'tooManyRows':
      return tooManyRows(asked.rowLimit)
  }
}
