import type { Column, ColumnType, EnumType, Kind } from '../../catalog/model.ts'
import { type Builder, inputObject, ListOf, type TypeRef } from './builder.ts'
import type { ApiNames } from './names.ts'

const SCALAR_NAMES: Record<Kind, string> = {
  int: 'Int',
  bigint: 'BigInt',
  decimal: 'Decimal',
  float: 'Float',
  boolean: 'Boolean',
  text: 'String',
  other: 'String',
  enum: 'String',
  uuid: 'UUID',
  json: 'JSON',
  bytes: 'Base64',
  date: 'Date',
  timestamp: 'LocalDateTime',
  timestamptz: 'DateTime',
}

/** The GraphQL types of columns, and their filters. Each is made when a column first needs it. */
export class ValueTypes {
  readonly #builder: Builder
  readonly #names: ApiNames
  readonly #enums = new Map<EnumType, { ref: object; name: string }>()
  readonly #filters = new Map<string, object>()

  constructor(builder: Builder, names: ApiNames) {
    this.#builder = builder
    this.#names = names
  }

  /** PostgreSQL lets any element of an array be null. */
  typeOf({ type }: Pick<Column, 'type'>): TypeRef {
    let ref: TypeRef = type.enum ? this.#enum(type.enum, type).ref : SCALAR_NAMES[type.kind]
    for (let depth = 0; depth < type.dimensions; depth++) ref = new ListOf(ref, true)
    return ref
  }

  filterOf(column: Column): object {
    const { kind, dimensions, enum: labels } = column.type
    const name = `${labels ? this.#enum(labels, column.type).name : SCALAR_NAMES[kind]}${'List'.repeat(dimensions)}Filter`
    const filter =
      this.#filters.get(name) ??
      this.#filter(labels || dimensions > 1 ? this.#names.freeType(name) : name, column)
    this.#filters.set(name, filter)
    return filter
  }

  #filter(name: string, column: Column): object {
    const value = { type: this.typeOf(column) }
    const values = { type: new ListOf(value.type) }
    const { kind, dimensions } = column.type
    const ranged = kind !== 'json' && value
    const pattern = value.type === 'String' && dimensions === 0 && value
    return inputObject(this.#builder, name, { extensions: { isComparison: true, chooses: 'rows' } }, () => ({
      eq: value,
      neq: value,
      in: values,
      notIn: values,
      lt: ranged,
      lte: ranged,
      gt: ranged,
      gte: ranged,
      isNull: { type: 'Boolean' },
      like: pattern,
      ilike: pattern,
    }))
  }

  #enum(type: EnumType, ofColumn: ColumnType): { ref: object; name: string } {
    let made = this.#enums.get(type)
    if (!made) {
      const { name, values } = this.#names.enumType(type)
      const extensions = { columnType: { ...ofColumn, dimensions: 0 } }
      made = {
        name,
        ref: this.#builder.enumType(name, { values, description: type.description, extensions }),
      }
      this.#enums.set(type, made)
    }
    return made
  }
}
