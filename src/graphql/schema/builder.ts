// Only a bare import stays in the declaration file, where it brings in the global PothosSchemaTypes.
import '@pothos/core'
import SchemaBuilder from '@pothos/core'
import type { PgTable } from 'drizzle-orm/pg-core'
import type { YogaInitialContext } from 'graphql-yoga'
import type { Transaction } from '../../transaction/api/types.ts'

/** What a custom resolver gets as its context. */
export interface GatewayContext extends YogaInitialContext {
  tx: Transaction
}

type Text<Output = never> = { Input: string; Output: string | Output }

interface Types {
  Context: GatewayContext
  Scalars: {
    BigInt: Text<number | bigint>
    Decimal: Text<number>
    DateTime: Text<Date>
    LocalDateTime: Text<Date>
    Date: Text<Date>
    UUID: Text
    Base64: Text<Uint8Array>
    RowVersion: Text
    JSON: { Input: unknown; Output: unknown }
  }
}

export type SchemaTypes = PothosSchemaTypes.ExtendDefaultTypes<Types>
export type Builder = PothosSchemaTypes.SchemaBuilder<SchemaTypes>

/** The generated type of each table: under its export in the Drizzle schema, or else under its name. */
export type TableTypes<Schema> = [keyof Schema] extends [never]
  ? Record<string, PothosSchemaTypes.ObjectRef<SchemaTypes, object>>
  : {
      [Name in keyof Schema as Schema[Name] extends PgTable ? Name : never]: Schema[Name] extends PgTable
        ? PothosSchemaTypes.ObjectRef<
            SchemaTypes,
            Partial<Schema[Name]['$inferSelect']>,
            Schema[Name]['$inferSelect']
          >
        : never
    }

export function createBuilder(): Builder {
  return new SchemaBuilder<Types>({})
}

/**
 * Generated fields are known only at run time, so Pothos cannot infer their types. These describe them as
 * data, and hand them to Pothos in one place.
 */

/** A Pothos reference or a scalar's name; or a list of one, whose items are nullable if it says so. */
export type TypeRef = object | string

export interface InputSpec {
  type: TypeRef
  required?: boolean
  description?: string | undefined
}

export interface FieldSpec {
  type: TypeRef
  nullable?: boolean
  description?: string | undefined
  deprecationReason?: string | undefined
  args?: Record<string, InputSpec | false | undefined>
  extensions?: Record<string, unknown>
  resolve(source: never, args: never, context: never, info: never): unknown
}

/**
 * A type that is made when a field first needs it. Pothos asks for fields only once a program has added its own
 * types, so such a type's name gives way to theirs.
 */
export function later<Type>(make: () => Type): () => Type {
  let made: { type: Type } | undefined
  return () => {
    made ??= { type: make() }
    return made.type
  }
}

export class ListOf {
  readonly item: TypeRef
  readonly itemsNullable: boolean

  constructor(item: TypeRef, itemsNullable = false) {
    this.item = item
    this.itemsNullable = itemsNullable
  }
}

type Specs<Spec> = Record<string, Spec | false | undefined>

interface InputMaker {
  listRef(type: never, options: { required: boolean }): unknown
}

interface FieldMaker {
  field(options: never): unknown
  listRef(type: never, options: { nullable: boolean }): unknown
  arg: InputMaker & ((options: never) => unknown)
}

function mapSpecs<Spec>(specs: Specs<Spec>, make: (spec: Spec) => unknown): never {
  return Object.fromEntries(
    Object.entries(specs).flatMap(([name, spec]) => (spec ? [[name, make(spec)]] : [])),
  ) as never
}

function inputType(t: InputMaker, type: TypeRef): never {
  return (
    type instanceof ListOf ? t.listRef(inputType(t, type.item), { required: !type.itemsNullable }) : type
  ) as never
}

function outputType(t: FieldMaker, type: TypeRef): never {
  return (
    type instanceof ListOf ? t.listRef(outputType(t, type.item), { nullable: type.itemsNullable }) : type
  ) as never
}

export interface InputOptions {
  description?: string | undefined
  isOneOf?: boolean
  extensions?: Record<string, unknown>
}

/** Marks an input type by what a caller gets to choose who sends it whole, as a variable. */
export const choosing = (chooses: 'rows' | 'columns' | 'key', description?: string): InputOptions => ({
  description,
  extensions: { chooses },
})

export function inputObject(
  builder: Builder,
  name: string,
  options: InputOptions,
  fields: () => Specs<InputSpec>,
): object {
  return builder.inputType(name, {
    ...(options as { description?: string }),
    fields: (t) => mapSpecs(fields(), (spec) => t.field({ ...spec, type: inputType(t, spec.type) } as never)),
  })
}

export function fieldsOf(t: FieldMaker, specs: Specs<FieldSpec>): never {
  return mapSpecs(specs, ({ type, args = {}, nullable = false, ...rest }) =>
    t.field({
      ...rest,
      nullable,
      type: outputType(t, type),
      args: mapSpecs(args, (arg) => t.arg({ ...arg, type: inputType(t.arg, arg.type) } as never)),
    } as never),
  )
}

export function outputObject(
  builder: Builder,
  name: string,
  options: { description?: string | undefined; extensions?: Record<string, unknown> },
  fields: () => Specs<FieldSpec>,
): object {
  return builder.objectRef<object>(name).implement({ ...options, fields: (t) => fieldsOf(t, fields()) })
}

/** Adds fields to an object type after all others, a program's own included. `fields` gets the others' names. */
export function addFieldsLast(
  builder: Builder,
  name: string,
  fields: (existing: string[]) => Specs<FieldSpec>,
): void {
  const { configStore } = builder
  configStore.onPrepare(() => {
    const specs = fields([...configStore.getFields(name).keys()])
    builder.objectFields(name as never, (t) => fieldsOf(t, specs))
  })
}
