import type { SqlFunction, Table } from '../../catalog/model.ts'
import { upperFirst } from '../../catalog/names.ts'
import { SQL_TYPES } from '../arguments/variables.ts'
import { type FieldSpec, ListOf, outputObject, type TypeRef } from './builder.ts'
import { columnFields, generated, type TableTypes, type TypeTools } from './table-types.ts'

/** The fields whose values PostgreSQL works out: `_computed`, and the listed functions. */

const FIELDS = {
  int: 'Int',
  bigInt: 'BigInt',
  decimal: 'Decimal',
  float: 'Float',
  string: 'String',
  boolean: 'Boolean',
  uuid: 'UUID',
  json: 'JSON',
  date: 'Date',
  localDateTime: 'LocalDateTime',
  dateTime: 'DateTime',
}

export function computedType({ builder, names, expression }: TypeTools): object {
  const description = 'Values of expressions. Each field casts its expression to its own type, as SQL does.'
  return outputObject(builder, names.freeType('Computed'), { description }, () =>
    Object.fromEntries(
      Object.entries(FIELDS).flatMap(([field, scalar]) => {
        const [type, args] = [SQL_TYPES[scalar], { of: { type: expression(), required: true } }]
        return type
          ? [[field, generated({ kind: 'expression', type }, scalar, { nullable: true, args })]]
          : []
      }),
    ),
  )
}

export function computedField(table: Table, type: object): FieldSpec {
  return generated({ kind: 'computed', table }, type)
}

export function functionField(
  called: SqlFunction,
  tools: TypeTools,
  typesOf: (table: Table) => TableTypes,
): FieldSpec {
  const { builder, names, values } = tools
  const { result, value, returnsSet, description, isVoid } = called
  const ofOwnRows = () =>
    outputObject(builder, names.freeType(`${upperFirst(called.field)}Result`), {}, () =>
      columnFields(result, values),
    )
  const item: TypeRef = value ? values.typeOf(value) : result.virtual ? ofOwnRows() : typesOf(result).object
  const args = called.args.map((argument) => [
    argument.field,
    { type: values.typeOf(argument), required: argument.required },
  ])
  return generated({ kind: 'function', called }, returnsSet ? new ListOf(item, value !== undefined) : item, {
    nullable: !returnsSet && !isVoid,
    description,
    args: Object.fromEntries(args),
  })
}
