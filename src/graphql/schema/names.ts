import type { Catalog, EnumType, Table } from '../../catalog/model.ts'
import {
  Namespace,
  needsRespelling,
  pascalCase,
  plural,
  singular,
  spellable,
  upperFirst,
} from '../../catalog/names.ts'
import type { Notice } from '../../catalog/notices.ts'
import { filterFields } from '../arguments/filter-fields.ts'
import { SCALARS } from './scalars.ts'

const VALUE_TYPES = ['Int', 'Float', 'String', 'Boolean', ...Object.keys(SCALARS)]
const BUILT_IN_TYPES = [
  ...VALUE_TYPES,
  ...VALUE_TYPES.flatMap((name) => [`${name}Filter`, `${name}ListFilter`]),
  ...['ID', 'Query', 'Mutation', 'Subscription', 'LockMode', 'Isolation', 'SortDirection', 'PageInfo'],
  ...['RowKeys', 'LockedRows', 'OpenTransaction', '_Transaction', '_HeldRow', '_Wait'],
]
const BUILT_IN_FIELDS = [
  'lockAll',
  'beginTransaction',
  'commitTransaction',
  'rollbackTransaction',
  '_locks',
  '_rollback',
]
const TYPE_SUFFIXES = ['Connection', 'Edge', 'Filter', 'OrderBy', 'Key', 'Input', 'Patch', 'Delta'] as const

export interface TableNames {
  type: string
  types: Record<(typeof TYPE_SUFFIXES)[number], string>
  find: string
  list: string
  create: string
  createMany: string
  upsert: string
  update: string
  updateMany: string
  delete: string
  deleteMany: string
  lock: string
}

/** Hands out the schema's type names and root fields: to the built-ins, then to tables in name order. */
export class ApiNames {
  readonly notices: Notice[] = []
  readonly tables: Map<Table, TableNames>
  readonly #types = new Namespace(BUILT_IN_TYPES)
  readonly #fields = new Namespace(BUILT_IN_FIELDS)

  readonly #isDeclared: (type: string) => boolean

  /** `isDeclared` tells whether the schema has a type already, as it may through a program's own code. */
  constructor(catalog: Catalog, isDeclared: (type: string) => boolean) {
    this.#isDeclared = isDeclared
    this.tables = new Map(catalog.tables.map((table) => [table, this.#nameTable(table)]))
  }

  /** For a type that no client has to guess the name of. */
  freeType(wanted: string): string {
    const name = this.#types.claim(wanted)
    return this.#isDeclared(name) ? this.freeType(name) : name
  }

  enumType({ name, labels }: EnumType): { name: string; values: Record<string, { value: string }> } {
    const given = this.#types.claim(pascalCase(name), (other) =>
      this.notices.push({
        topic: 'enumNames',
        text: `The enum type "${name}" is served as ${other}. To free its name, rename the table with tables.<name>.as.`,
      }),
    )
    const taken = new Namespace(['true', 'false', 'null'])
    // Labels that are names already go first, so that a respelled one cannot take their place.
    const ordered = labels.toSorted((a, b) => Number(spellable(a) !== a) - Number(spellable(b) !== b))
    const names = new Map(ordered.map((label) => [label, taken.claim(spellable(label))]))
    const changed = labels
      .filter((label) => names.get(label) !== label)
      .map((label) => `"${label}" as ${names.get(label)}`)
    if (changed.length > 0)
      this.notices.push({ topic: 'enumNames', text: `The enum type "${name}" serves ${changed.join(', ')}.` })
    return { name: given, values: Object.fromEntries(labels.map((value) => [names.get(value), { value }])) }
  }

  #nameTable(table: Table): TableNames {
    const changed: string[] = []
    const type = (wanted: string) => this.#types.claim(wanted, (name) => changed.push(name))
    const field = (wanted: string, exists = true) =>
      exists ? this.#fields.claim(wanted, (name) => changed.push(name)) : wanted
    const [one, many] = [singular(table.stem), plural(table.stem)]
    const [One, Many] = [upperFirst(one), upperFirst(many)]
    const [keyed, writable] = [table.key.length > 0, !table.readOnly]
    const names: TableNames = {
      type: type(One),
      types: Object.fromEntries(
        TYPE_SUFFIXES.map((suffix) => [suffix, type(One + suffix)]),
      ) as TableNames['types'],
      find: field(one, keyed),
      list: field(many),
      create: field(`create${One}`, writable),
      createMany: field(`create${Many}`, writable),
      upsert: field(`upsert${One}`, writable),
      update: field(`update${One}`, writable),
      updateMany: field(`update${Many}`, writable),
      delete: field(`delete${One}`, writable),
      deleteMany: field(`delete${Many}`, writable),
      lock: field(`lock${One}`, keyed),
    }
    if (changed.length > 0 || needsRespelling(table.stem)) {
      const shown = [...new Set([names.type, names.list, ...changed])].slice(0, 4).join(', ')
      this.notices.push({
        topic: 'tableNames',
        text: `The table "${table.label}" is served as ${shown}. Rename it with tables.${table.label}.as.`,
      })
    }
    for (const [name, column] of filterFields(table).columns) {
      if (name === column.field) continue
      this.notices.push({
        topic: 'columnNames',
        text: `The column "${column.name}" of ${table.label} is ${name} in filters. Rename it with tables.${table.label}.columns.${column.name}.as.`,
      })
    }
    return names
  }
}
