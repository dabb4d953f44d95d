import { type SQL, sql } from 'drizzle-orm'
import { type DirectiveNode, getArgumentValues } from 'graphql'
import type { Argument, Column, ColumnType, SqlFunction } from '../../catalog/model.ts'
import { checkScale, encode, requireFinite } from '../../catalog/values.ts'
import { BOOLEAN, virtualColumn } from '../../catalog/virtual.ts'
import { placesOf, type Term } from '../../database/sql/expression.ts'
import { cast, operand } from '../../database/sql/fragments.ts'
import type { RowCheck } from '../../database/sql/spec.ts'
import { Exported, note, param } from '../../database/sql/statement.ts'
import { badInput } from '../../support/errors.ts'
import { type Origin, parameter } from '../../transaction/plan/steps.ts'
import { variablesIn } from '../arguments/binder.ts'
import { ExpressionLiteral } from '../arguments/expression-literal.ts'
import { bindExpression, exportedTerm, type Subject } from '../arguments/expressions.ts'
import type { Statistic } from '../schema/roles.ts'
import { argumentsOf, type Context } from './context.ts'
import { descendants, idOf, type Selected } from './selected.ts'

/** The columns that a statement works out besides those of its table: values of fields, and checks. */

export function valueColumn({ complexity }: Context, field: Selected, type: ColumnType, value: SQL): Column {
  return { ...virtualColumn(idOf(field), complexity.columnName('value'), type, value), field: field.key }
}

export function statisticSql(name: Statistic | undefined, column: Column | undefined): SQL {
  return name && column ? sql`${sql.raw(name)}(${operand(column)})` : sql`count(*)`
}

function checkOf(
  context: Context,
  test: SQL,
  directive: DirectiveNode,
  origin: Origin | undefined,
  needsRow: boolean,
): RowCheck {
  const given = directive.arguments?.filter(({ name }) => name.value === 'message')
  const definitions =
    context.schema.getDirective('check')?.args.filter(({ name }) => name === 'message') ?? []
  const variables = context.binder.pin(variablesIn({ arguments: given }))
  const { message } = getArgumentValues({ args: definitions } as never, directive, variables)
  const name = context.complexity.columnName('check')
  const check = { message: typeof message === 'string' ? message : undefined, needsRow, origin }
  return { ...virtualColumn(name, name, BOOLEAN, test), check }
}

export function checkColumns(
  context: Context,
  subject: Subject,
  checks: DirectiveNode[],
  origin: Origin | undefined,
): RowCheck[] {
  return checks.map((directive) => {
    const that = directive.arguments?.find(({ name }) => name.value === 'that')?.value
    const literal = that && that.kind !== 'Variable' ? new ExpressionLiteral(that) : that
    const { sql: test, sees } = bindExpression(context, subject, literal, '@check')
    return { ...checkOf(context, sql`(${test} is true)`, directive, origin, false), sees }
  })
}

/** For a field that may give no row. A check on it, or anywhere below it, cannot hold then. */
export function presenceCheck(context: Context, field: Selected): RowCheck[] {
  for (const each of descendants([field]))
    for (const directive of each.checks) return [checkOf(context, sql`true`, directive, each, true)]
  return []
}

export function expressionColumn(
  context: Context,
  subject: Subject,
  field: Selected,
  type: ColumnType,
): { column: Column; reads: Column[] } {
  const { of } = argumentsOf(context, field)
  const finish = ({ sql: value }: { sql: SQL }, start: SQL) =>
    sql`${cast(sql`${value}${start}`, { type })}${note()}`
  const { sql: value, reads, sees } = bindExpression(context, subject, of, `${field.key}(of:)`, finish)
  return { column: { ...valueColumn(context, field, type, value), sees }, reads }
}

/** The arguments that a field gives to its function. */
export function callArguments(context: Context, field: Selected, called: SqlFunction): Map<Argument, Term> {
  const args = argumentsOf(context, field)
  const given = new Map<Argument, Term>()
  for (const [index, argument] of called.args.entries()) {
    const value = Object.hasOwn(args, argument.field) ? args[argument.field] : undefined
    if (value === undefined && argument.optional) continue
    if (value === undefined)
      throw badInput(`${called.field} needs ${argument.field}. Give it a value, if only null.`)
    if (given.size < index && argument.name === '')
      throw badInput(
        `${argument.field} has no name in the database, so the arguments before it cannot be left out.`,
      )
    const parse = (sent: unknown) => requireFinite(argument, checkScale(argument, encode(argument, sent)))
    const places = placesOf(argument.type)
    given.set(
      argument,
      value instanceof Exported
        ? exportedTerm(value, argument)
        : { sql: cast(param(parameter(context.binder.later(value, parse))), argument), places },
    )
  }
  return given
}
