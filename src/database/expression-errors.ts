import type { PostgresError, Sql } from 'postgres'
import { LockgateError } from '../support/errors.ts'
import { parametersOf } from './driver.ts'
import { type Compiled, Constant, type Written } from './sql/statement.ts'
import { isInFunction, serverError } from './sqlstate.ts'

const SHOWN = 30

/** The error for a fault at a place in an expression. */
export function faultAt({ label, text }: Written, at: number, cause: string, limit?: string): LockgateError {
  const near = text
    .slice(at, at + SHOWN)
    .replace(/\s+/g, ' ')
    .replace(/\p{Surrogate}/gu, '')
  const place = near
    ? `position ${at + 1} ("${near}${text.length > at + SHOWN ? '…' : ''}")`
    : `position ${at + 1}`
  const message = `${label}, at ${place}: ${cause}`
  return limit
    ? new LockgateError('LIMIT_EXCEEDED', message, { limit, position: at + 1 })
    : new LockgateError('BAD_USER_INPUT', message, { position: at + 1 })
}

/** PostgreSQL finds these as it parses a statement, before it has seen any row. */
const TYPE_FAULT = /^(42(?!501|P05|703|P01)|0A000|54023|54001)/

/** PostgreSQL's own message about a row may quote a value that the caller must not see. */
const FAILURES: Record<string, string> = {
  '22012': 'it divides by zero. Guard the divisor with nullif or case',
  '22003': 'a number is out of range for its type or its column. Cast it to a wider type',
  '22001': 'the value is too long for its column. Shorten it with left',
  '22008': 'a date or time is out of range',
  '22000': 'a range ends before it starts, or a value does not fit its function',
}

/** The place in the statement's text that an error points to: by a position, or by the number of a parameter. */
function offsetOf({ position, where, message, code }: PostgresError, { text }: Compiled): number | undefined {
  if (position) return [...text].slice(0, Number(position) - 1).join('').length
  const [, number] =
    /^[^:\n]*\$(\d+)/.exec(code === '42P18' ? message : (where?.split('\n').at(-1) ?? '')) ?? []
  return number === undefined ? undefined : text.search(new RegExp(String.raw`\$${number}\b`))
}

/** The error for a statement that failed because of a client's expression. Undefined if it has none to blame. */
export function expressionError(said: PostgresError, compiled: Compiled): LockgateError | undefined {
  const [isType, isValue] = [TYPE_FAULT.test(said.code), said.code.startsWith('22')]
  if (compiled.origins.length === 0 || isInFunction(said) || !(isType || isValue)) return undefined
  const offset = offsetOf(said, compiled)
  const { written, at = 0 } = compiled.origins.findLast((origin) => origin.offset <= (offset ?? -1)) ?? {}
  const advice = isType ? 'Check the types, or add a cast.' : 'Write it as PostgreSQL does.'
  if (written) return faultAt(written, at, `${said.message}. ${advice}`)
  if (offset !== undefined) return undefined
  const labels = [...new Set(compiled.origins.flatMap((origin) => origin.written?.label ?? []))].join(' or ')
  const cause = isType
    ? said.message
    : (FAILURES[said.code] ?? 'a value does not fit a cast or a function in it')
  return new LockgateError('BAD_USER_INPUT', `${labels} could not be computed: ${cause}.`, {}, said)
}

/** Has PostgreSQL parse a statement, without running it, and gives the fault that it finds in an expression's types. */
export async function typeFault(sql: Sql, compiled: Compiled): Promise<LockgateError | undefined> {
  if (compiled.origins.length === 0) return undefined
  const values = compiled.params.map((each) => (each instanceof Constant ? each : null))
  try {
    await sql.unsafe(compiled.text, parametersOf(sql, values), { prepare: false }).describe()
    return undefined
  } catch (error) {
    const said = serverError(error)
    if (!said) throw error
    // Anything else may be down to the gateway's login, which needs no privilege of its own.
    const fault = expressionError(said, compiled)
    return fault?.details.position === undefined ? undefined : fault
  }
}
