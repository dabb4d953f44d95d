import type { PostgresError } from 'postgres'
import { DEFINITION } from '../catalog/introspect.ts'
import { addedColumns, type Column, type Table } from '../catalog/model.ts'
import { type ErrorCode, LockgateError } from '../support/errors.ts'
import { groupBy } from '../support/group-by.ts'
import { BatchFailure } from './batch-failure.ts'
import { unsupported, wentToNoShard } from './citus/errors.ts'
import type { Database } from './database.ts'
import { expressionError } from './expression-errors.ts'
import type { Session } from './session.ts'
import { assignmentsOf, type ColumnInput, inputsOf, trialSql } from './sql/inputs.ts'
import type { RowSpec } from './sql/spec.ts'
import { bind, type Compiled, Param, type StatementCache } from './sql/statement.ts'
import { isInFunction, NOT_PERMITTED, SCHEMA_CHANGED, serverError } from './sqlstate.ts'

/**
 * Some errors do not say what caused them, or say it only in the server's language. Their cause is found by
 * asking PostgreSQL, once the transaction has rolled back.
 */

/** With these a type refuses a text. The `reg` types use class 42 for a name that they do not find, and extensions XX000. */
const BAD_VALUE = /^(22|42(?!501|P05)|3F000|XX000)/
/** With these a statement that was right at start-up fails once its table has changed. */
export const MISFIT = /^(42(?!501|P05)|0A000)/

/** The error for a statement whose failure is down to a value or to a migration. Undefined if it is not. */
export async function diagnose(
  session: Session,
  { statements, citus: onCitus }: Database,
  { spec, compiled, source }: { spec: RowSpec; compiled: Compiled; source: unknown },
  said: PostgresError,
): Promise<LockgateError | undefined> {
  const error = (code: ErrorCode, message: string) => new LockgateError(code, message, {}, said)
  const { table } = spec
  const added = addedColumns(table)
  if (said.code === '42501' && spec.kind === 'select' && spec.call && !isInFunction(said))
    return error('FORBIDDEN', `${NOT_PERMITTED} Check that the role may execute the function.`)
  if (said.code === '42501' && added.length > 0 && !isInFunction(said))
    return error(
      'FORBIDDEN',
      `${NOT_PERMITTED} Grants by column on ${table.label} need select (${added.join(', ')}) too.`,
    )
  if (said.code === '0A000' && said.routine === 'ExecCrossPartitionUpdate')
    return error(
      'BAD_USER_INPUT',
      'PostgreSQL cannot move a row to another partition in an upsert. Use an update.',
    )
  if (!isInFunction(said) && MISFIT.test(said.code) && !table.virtual && (await hasChanged(session, table)))
    return error('INTERNAL_ERROR', SCHEMA_CHANGED)
  const ofCitus = onCitus && !said.position && unsupported(said)
  if (ofCitus) return ofCitus
  if (onCitus && table.rowSecurity && wentToNoShard(said))
    return error(
      'FORBIDDEN',
      `Row-level security gives this role no row of ${table.label}. Check the table's policies.`,
    )
  const badValue =
    BAD_VALUE.test(said.code) && (await findBadValue(session, statements, inputsOf(spec, source)))
  if (badValue) return error('BAD_USER_INPUT', badValue)
  const inExpression = expressionError(said, compiled)
  if (inExpression) return inExpression
  const summed = assignmentsOf(spec).flatMap(({ op, column }) => (op === 'set' ? [] : column.field))
  if (said.code !== '22003' || summed.length === 0 || isInFunction(said)) return undefined
  return error(
    'BAD_USER_INPUT',
    `The change would take ${summed.join(' or ')} out of range. Use a smaller amount.`,
  )
}

/** Tries the values of each column by themselves, and says what is wrong with the first that fails. */
async function findBadValue(
  session: Session,
  statements: StatementCache,
  inputs: ColumnInput[],
): Promise<string | undefined> {
  const groups = groupBy(inputs, ({ column, stored }) => `${column.id} ${stored}`)
  const trials = [...groups.values()].flatMap((group) =>
    group.slice(0, 1).map(({ column, stored }) => ({
      column,
      stored,
      cells: new Param(() => JSON.stringify(group.flatMap(({ cells }) => cells))),
    })),
  )
  if (trials.length === 0) return undefined
  const outcome = await session.inquire(
    trials.map((trial) => bind(statements.compile(trial, trialSql), undefined)),
  )
  if (!(outcome instanceof BatchFailure)) return undefined
  const [trial, code = ''] = [trials[outcome.index ?? -1], serverError(outcome.cause)?.code]
  return trial && BAD_VALUE.test(code) ? complaint(trial.column, code) : undefined
}

function complaint({ field, hidden, type }: Column, code: string): string {
  const subject = hidden ? 'A value' : `The value for ${field}`
  if (code === '22001') return `${subject} is too long for ${type.declared}. Shorten it.`
  if (code === '22003') return `${subject} is out of range for ${type.declared}. Use a smaller one.`
  if (code === '22008')
    return `${subject} is a date or time that does not exist. Check its month, day and hour.`
  return `${subject} is not a valid ${type.base.name}. Write it as PostgreSQL does.`
}

async function hasChanged(session: Session, { schema, name, definition }: Table): Promise<boolean> {
  const text = `select ${DEFINITION} from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where n.nspname = $1 and c.relname = $2`
  const outcome = await session.inquire([{ text, values: [schema, name] }])
  return !(outcome instanceof BatchFailure) && outcome[0]?.[0]?.[0] !== definition
}
