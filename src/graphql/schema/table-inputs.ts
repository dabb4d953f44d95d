import type { Column, Relation, Table } from '../../catalog/model.ts'
import { upperFirst } from '../../catalog/names.ts'
import { filterFields } from '../arguments/filter-fields.ts'
import {
  type Builder,
  choosing,
  type InputOptions,
  type InputSpec,
  inputObject,
  ListOf,
  later,
} from './builder.ts'
import type { ApiNames, TableNames } from './names.ts'
import type { ValueTypes } from './value-types.ts'

/** A table's input types. One that would have no fields is absent, and so are the arguments that take it. */
export interface TableInputs {
  filter: object
  orderBy?: object | undefined
  key?: object | undefined
  input?: object | undefined
  patch?: object | undefined
  delta?: object | undefined
  expressions(): object | undefined
  /** For a relation to many rows of the table. */
  listFilter(): object
}

export interface InputTools {
  builder: Builder
  names: ApiNames
  values: ValueTypes
  sortDirection: object
  expression(): object
  inputsOf(table: Table): TableInputs
}

export const isNumber = ({ type }: Column) =>
  type.dimensions === 0 && ['int', 'bigint', 'decimal', 'float'].includes(type.kind)

export function tableInputs(table: Table, { type, types }: TableNames, tools: InputTools): TableInputs {
  const { builder, names, values, sortDirection, expression, inputsOf } = tools
  const visible = table.columns.filter((column) => !column.hidden)
  const writable = table.readOnly ? [] : visible.filter((column) => column.writable)
  const value = (column: Column): InputSpec => ({
    type: values.typeOf(column),
    description: column.description,
  })
  const ofColumns = (name: string, options: InputOptions, columns: Column[], spec = value) => {
    const fields = Object.fromEntries(columns.map((column) => [column.field, spec(column)]))
    return columns.length > 0 ? inputObject(builder, name, options, () => fields) : undefined
  }

  const keys =
    table.key.length === 0
      ? []
      : table.uniqueKeys.filter((key) => key.columns.every((column) => !column.hidden))
  const keyFields = keys.map(({ field, columns }): [string, InputSpec | undefined] => {
    if (columns.length === 1) return [field, columns.map(value)[0]]
    const name = names.freeType(`${type}${upperFirst(field)}Key`)
    const nested = ofColumns(name, { description: 'A composite key.' }, columns, (column) => ({
      ...value(column),
      required: true,
    }))
    return [field, nested && { type: nested }]
  })
  const members = filterFields(table)
  const related = (typeOf: (relation: Relation) => object | undefined) =>
    Object.fromEntries(
      [...members.relations].map(([name, relation]) => [
        name,
        typeOf(relation) && { type: typeOf(relation) as object },
      ]),
    )
  const ordered = visible.filter((column) => column.type.ordered)
  const filters = [...members.columns].map(([name, column]) => [name, { type: values.filterOf(column) }])
  const filter: object = inputObject(
    builder,
    types.Filter,
    choosing('rows', 'All that is given must hold.'),
    () => ({
      ...Object.fromEntries(filters),
      and: { type: new ListOf(filter) },
      or: { type: new ListOf(filter) },
      not: { type: filter },
      [members.expression]: { type: expression() },
      ...related(({ target, many }) => (many ? inputsOf(target).listFilter() : inputsOf(target).filter)),
    }),
  )

  return {
    filter,
    orderBy:
      ordered.length > 0
        ? inputObject(builder, types.OrderBy, choosing('rows', 'One column to order by.'), () => ({
            ...Object.fromEntries(ordered.map(({ field }) => [field, { type: sortDirection }])),
            ...related(({ target, many }) => (many ? undefined : inputsOf(target).orderBy)),
          }))
        : undefined,
    key:
      keys.length > 0
        ? inputObject(
            builder,
            types.Key,
            {
              ...(keys.length > 1 && choosing('key')),
              description: 'Names one row by any unique key.',
              isOneOf: true,
            },
            () => Object.fromEntries(keyFields),
          )
        : undefined,
    input: ofColumns(
      types.Input,
      choosing('columns', 'A new row. A column left out takes its default.'),
      writable,
      (column) => ({
        ...value(column),
        required: column.required,
      }),
    ),
    patch: ofColumns(
      types.Patch,
      choosing('columns', 'New values. A column left out keeps its own.'),
      writable,
    ),
    delta: ofColumns(
      types.Delta,
      choosing('columns', 'Amounts to add or subtract, in the database.'),
      writable.filter(isNumber),
    ),
    expressions: later(() =>
      ofColumns(
        names.freeType(`${type}Expressions`),
        { description: 'Values for PostgreSQL to work out.' },
        writable,
        () => ({
          type: expression(),
        }),
      ),
    ),
    listFilter: later(() =>
      inputObject(
        builder,
        names.freeType(`${type}ListFilter`),
        choosing('rows', 'About the related rows.'),
        () => ({
          some: { type: filter },
          none: { type: filter },
          every: { type: filter },
        }),
      ),
    ),
  }
}
