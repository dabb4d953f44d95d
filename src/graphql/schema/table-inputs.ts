import type { Column, Table } from '../../catalog/model.ts'
import { upperFirst } from '../../catalog/names.ts'
import { filterFields } from '../arguments/filter.ts'
import { type Builder, type InputSpec, inputObject, ListOf } from './builder.ts'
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
}

export interface InputTools {
  builder: Builder
  names: ApiNames
  values: ValueTypes
  sortDirection: object
}

const NUMBERS = ['int', 'bigint', 'decimal', 'float']

export function tableInputs(table: Table, { type, types }: TableNames, tools: InputTools): TableInputs {
  const { builder, names, values, sortDirection } = tools
  const visible = table.columns.filter((column) => !column.hidden)
  const writable = table.readOnly ? [] : visible.filter((column) => column.writable)
  const value = (column: Column): InputSpec => ({
    type: values.typeOf(column),
    description: column.description,
  })
  const ofColumns = (name: string, description: string, columns: Column[], spec = value) => {
    const fields = Object.fromEntries(columns.map((column) => [column.field, spec(column)]))
    return columns.length > 0 ? inputObject(builder, name, { description }, () => fields) : undefined
  }

  const keys =
    table.key.length === 0
      ? []
      : table.uniqueKeys.filter((key) => key.columns.every((column) => !column.hidden))
  const keyFields = keys.map(({ field, columns }): [string, InputSpec | undefined] => {
    if (columns.length === 1) return [field, columns.map(value)[0]]
    const name = names.freeType(`${type}${upperFirst(field)}Key`)
    const nested = ofColumns(name, 'A composite key.', columns, (column) => ({
      ...value(column),
      required: true,
    }))
    return [field, nested && { type: nested }]
  })
  const filters = [...filterFields(table)].map(([name, column]) => [name, { type: values.filterOf(column) }])
  const filter: object = inputObject(
    builder,
    types.Filter,
    { description: 'All that is given must hold.' },
    () => ({
      ...Object.fromEntries(filters),
      and: { type: new ListOf(filter) },
      or: { type: new ListOf(filter) },
      not: { type: filter },
    }),
  )

  return {
    filter,
    orderBy: ofColumns(
      types.OrderBy,
      'One column to order by.',
      visible.filter((column) => column.type.ordered),
      () => ({ type: sortDirection }),
    ),
    key:
      keys.length > 0
        ? inputObject(
            builder,
            types.Key,
            { description: 'Names one row by any unique key.', isOneOf: true },
            () => Object.fromEntries(keyFields),
          )
        : undefined,
    input: ofColumns(types.Input, 'A new row. A column left out takes its default.', writable, (column) => ({
      ...value(column),
      required: column.required,
    })),
    patch: ofColumns(types.Patch, 'New values. A column left out keeps its own.', writable),
    delta: ofColumns(
      types.Delta,
      'Amounts to add or subtract, in the database.',
      writable.filter((column) => column.type.dimensions === 0 && NUMBERS.includes(column.type.kind)),
    ),
  }
}
