import { getTableColumns, is, SQL } from 'drizzle-orm'
import { PgArray, type PgColumn, PgTable } from 'drizzle-orm/pg-core'
import { matchColumn, qualifiedName } from '../../catalog/drizzle.ts'
import type { Catalog, Column, Kind, Table } from '../../catalog/model.ts'
import { labelOf } from '../../catalog/table.ts'
import {
  bytesOf,
  type Cell,
  checkedText,
  checkScale,
  decode,
  encode,
  isTrue,
  mapCell,
} from '../../catalog/values.ts'
import { MisuseError } from '../../support/errors.ts'
import { parseExact } from '../../support/exact-json.ts'
import { didYouMean } from '../../support/suggest.ts'
import type { NewRow } from '../plan/inserts.ts'
import type { RowKey } from '../rows/key.ts'
import { Row } from '../rows/row.ts'

type Values = Record<string, unknown>

/** What Drizzle's columns expect from a driver. They take JSON, times and big numbers as text. */
const FROM_TEXT: Partial<Record<Kind, (text: string) => unknown>> = {
  int: Number,
  float: Number,
  boolean: isTrue,
  bytes: bytesOf,
}

interface Property {
  name: string
  column: Column
  /** Absent for a table that no Drizzle module declares: its rows hold the values that clients see. */
  declared?: PgColumn
}

const sources = new WeakMap<object, { row: Row; binding: Binding }>()

/** Converts between the rows of one table and the plain objects that user code works with. */
export class Binding {
  readonly table: Table
  readonly properties: Map<string, Property>

  constructor(table: Table, declared: PgTable | undefined) {
    const own = declared
      ? Object.entries(getTableColumns(declared)).map(([name, each]): Property => {
          const column = matchColumn(each, table.columns)
          if (column) return { name, column, declared: each }
          throw new MisuseError(
            `${table.label} has no column ${each.name}. Run your migrations, and reload the gateway.`,
          )
        })
      : table.columns.filter((column) => !column.hidden).map((column) => ({ name: column.field, column }))
    this.table = table
    this.properties = new Map(own.map((property) => [property.name, property]))
  }

  property(name: string): Property {
    const property = this.properties.get(name)
    if (property) return property
    throw new MisuseError(
      `${this.table.label} has no column "${name}". ${didYouMean(name, [...this.properties.keys()])}`,
    )
  }

  columns(names: Iterable<string> = this.properties.keys()): Column[] {
    return [...names].map((name) => this.property(name).column)
  }

  /** The object stays linked to the row, so that GraphQL fields read exact values and its version. */
  expose(row: Row): Values {
    const object: Values = {}
    for (const { name, column, declared } of this.properties.values()) {
      const cell = row.cell(column)
      if (cell === undefined) continue
      object[name] = declared ? fromCell(column, declared, cell) : decode(column, cell)
    }
    sources.set(object, { row, binding: this })
    return object
  }

  /** The row behind an object. One that user code made itself has no version. */
  rowOf(object: object): Row {
    const source = sources.get(object)
    if (source) return source.row
    const given = [...this.properties.values()].filter(({ name }) => Reflect.get(object, name) !== undefined)
    const cells = given.map((property) => toCell(property, Reflect.get(object, property.name)))
    return new Row(
      this.table,
      given.map(({ column }) => column),
      [null, ...cells],
    )
  }

  key(values: Values): RowKey {
    const given = new Map(
      Object.entries(values).map(([name, value]) => [
        this.property(name).column,
        toCell(this.property(name), value),
      ]),
    )
    const { uniqueKeys, label } = this.table
    const key = uniqueKeys.find(
      ({ columns }) => columns.length === given.size && columns.every((each) => given.get(each) != null),
    )
    if (key) return { columns: key.columns, cells: key.columns.map((column) => given.get(column) ?? null) }
    const keys = uniqueKeys.map(({ columns }) => `{ ${columns.map((column) => column.field).join(', ')} }`)
    throw new MisuseError(
      `{ ${Object.keys(values).join(', ')} } is not a complete key of ${label}. Its keys: ${keys.join(', ') || 'none'}.`,
    )
  }

  /** The cells to write, with those that Drizzle's `$defaultFn` and `$onUpdateFn` supply. */
  cells(values: Values, statement: 'insert' | 'update'): NewRow {
    const cells: NewRow = new Map()
    for (const name of Object.keys(values)) this.property(name)
    for (const property of this.properties.values()) {
      const { name, column, declared } = property
      const { version } = this.table
      const managed = column.generated || (version.kind !== 'xmin' && version.column === column)
      if (managed && values[name] !== undefined) {
        throw new MisuseError(
          `${this.table.label}.${name} is a version or is generated, so it cannot be set. Leave it out.`,
        )
      }
      const supply =
        statement === 'insert'
          ? (declared?.defaultFn ?? (column.hasDefault ? undefined : declared?.onUpdateFn))
          : declared?.onUpdateFn
      const value: unknown = values[name] !== undefined || managed ? values[name] : supply?.()
      if (value !== undefined) cells.set(column, checkScale(column, toCell(property, value)))
    }
    return cells
  }
}

/** Drizzle would pass the values of these columns through `JSON.parse` and `JSON.stringify`, which round. */
function isJson(column: Column, declared: PgColumn): boolean {
  if (is(declared, PgArray)) return isJson(column, declared.baseColumn)
  return column.type.kind === 'json' && declared.dataType === 'json'
}

function fromCell(column: Column, declared: PgColumn, cell: Cell): unknown {
  if (isJson(column, declared)) return mapCell(column.type, cell, parseExact)
  const value = mapCell(column.type, cell, FROM_TEXT[column.type.kind])
  return value === null ? null : declared.mapFromDriverValue(value)
}

function toCell({ name, column, declared }: Property, value: unknown): Cell {
  if (value === null || value === undefined) return null
  if (is(value, SQL))
    throw new MisuseError(`${name} is an SQL expression. Pass a value, or write it through tx.db.`)
  if (!declared || isJson(column, declared)) return encode(column, value)
  const sent: unknown = declared.mapToDriverValue(value)
  if (sent instanceof Uint8Array) return `\\x${Buffer.from(sent).toString('hex')}`
  if (sent instanceof Date) return sent.toISOString()
  return typeof sent === 'object' ? encode(column, sent) : checkedText(column, String(sent))
}

const bindings = new WeakMap<Catalog, WeakMap<object, Binding>>()

/** By a Drizzle table, or by a table of the catalog. */
export function bindingOf(catalog: Catalog, subject: PgTable | Table): Binding {
  const own = bindings.get(catalog) ?? new WeakMap<object, Binding>()
  bindings.set(catalog, own)
  const binding =
    own.get(subject) ??
    (is(subject, PgTable)
      ? new Binding(served(catalog, subject), subject)
      : new Binding(subject, subject.drizzle?.table))
  own.set(subject, binding)
  return binding
}

function served(catalog: Catalog, declared: PgTable): Table {
  const { schema, name } = qualifiedName(declared)
  const table = catalog.tables.find((each) => each.schema === schema && each.name === name)
  if (table) return table
  throw new MisuseError(
    `The gateway does not serve ${labelOf({ schema, name })}. Add it to drizzleSchema or schemas, or use tx.db.`,
  )
}

/** The row that a transaction returned as this object. */
export function sourceOf(catalog: Catalog, object: object): { row: Row; binding: Binding } {
  const source = sources.get(object)
  if (source && catalog.tables.includes(source.row.table)) return source
  throw new MisuseError(
    "This is not a row that one of this gateway's transactions returned. Pass the row itself, not a copy.",
  )
}
