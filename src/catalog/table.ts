import { SetupError } from '../support/errors.ts'
import type { TableSettings } from '../support/settings.ts'
import { didYouMean } from '../support/suggest.ts'
import type { ColumnTypes } from './column-types.ts'
import type { TableFacts } from './introspect.ts'
import { type Column, type Kind, type Table, type UniqueKey, versionColumn } from './model.ts'
import { camelCase, isGraphQLName, Namespace, needsRespelling, upperFirst } from './names.ts'
import type { Notice } from './notices.ts'
import { chooseVersion } from './versions.ts'

/** A table under construction, with what its relations will need. */
export interface Draft {
  table: Table
  facts: TableFacts
  settings: TableSettings
  fields: Namespace
}

export interface TableInput {
  facts: TableFacts
  settings: TableSettings
  sharedVersionColumn: string | undefined
  /** The property names that a Drizzle table gives to columns. Columns it leaves out are hidden. */
  properties: Map<string, string> | undefined
  types: ColumnTypes
  notices: Notice[]
}

const STEADY_KINDS: Kind[] = ['int', 'bigint', 'decimal', 'boolean', 'text', 'uuid', 'json', 'enum']

export function labelOf({ schema, name }: { schema: string; name: string }): string {
  return schema === 'public' ? name : `${schema}.${name}`
}

export function checkedName(name: string, key: string): string {
  if (isGraphQLName(name)) return name
  throw new SetupError(
    `${key}: "${name}" is not a GraphQL name. Use letters, digits and _, and start with a letter.`,
  )
}

export function draftTable(input: TableInput, rank: number): Draft {
  const { facts, settings } = input
  const label = labelOf(facts)
  const fields = new Namespace(['_version', '_lockMode'])
  const columns = buildColumns(input, `t${rank}`, fields)
  const uniqueKeys = facts.isTable ? buildUniqueKeys(input, columns) : []
  const table: Table = {
    id: `t${rank}`,
    schema: facts.schema,
    name: facts.name,
    label,
    stem: settings.as === undefined ? facts.name : checkedName(settings.as, `tables.${label}.as`),
    description: facts.description ?? undefined,
    columns,
    key: uniqueKeys.find((key) => key.columns.every((column) => column.notNull))?.columns ?? [],
    uniqueKeys,
    relations: [],
    version: { kind: 'xmin' },
    rank,
    readOnly: settings.readOnly ?? false,
    partitioned: facts.partitioned,
    rowSecurity: facts.rowSecurity,
    hasTriggers: facts.hasTriggers,
    cascades: facts.cascades,
    mayRefuse: facts.rowSecurity || facts.anyTrigger,
    formsVary: columns.some(({ type }) => type.dimensions > 0 || !STEADY_KINDS.includes(type.kind)),
    indexConstants: constantsIn(facts.predicates),
  }
  if (table.key.length === 0) table.readOnly = true
  else table.version = chooseVersion(table, settings.versionColumn, input.sharedVersionColumn)
  const version = versionColumn(table)
  if (version) version.writable = false
  return { table, facts, settings, fields }
}

/** A bare boolean column in a predicate names no value, so both booleans always count. */
function constantsIn(predicates: string | null): string[] {
  if (predicates === null) return []
  const found = [...predicates.matchAll(/'([\w .:-]*)'|\b(\d+)\b/g)].map(
    ([, text, number]) => text ?? number ?? '',
  )
  return [...new Set(['true', 'false', ...found])]
}

function buildColumns(input: TableInput, tableId: string, fields: Namespace): Column[] {
  const { facts, properties, types, notices } = input
  const label = labelOf(facts)
  const configured = new Map(Object.entries(input.settings.columns ?? {}))
  const names = facts.columns.map((column) => column.name)
  for (const name of configured.keys()) {
    // A mistyped name would leave a column exposed that was meant to be hidden.
    if (names.includes(name)) continue
    throw new SetupError(
      `tables.${label}.columns: ${label} has no column "${name}". ${didYouMean(name, names)}`,
    )
  }
  return facts.columns.map((column, index) => {
    const settings = configured.get(column.name) ?? {}
    const renameKey = `tables.${label}.columns.${column.name}.as`
    const hidden = Boolean(settings.hidden) || (properties !== undefined && !properties.has(column.name))
    const source = properties?.get(column.name) ?? column.name
    const wanted = settings.as === undefined ? camelCase(source) : checkedName(settings.as, renameKey)
    const field = hidden ? wanted : fields.claim(wanted)
    if (!hidden && (field !== wanted || (settings.as === undefined && needsRespelling(source)))) {
      notices.push({
        topic: 'columnNames',
        text: `The column "${column.name}" of ${label} is served as ${field}. Rename it with ${renameKey}.`,
      })
    }
    const { type, notNull, hasDefault } = types.resolve(column)
    return {
      id: `${tableId}c${index}`,
      name: column.name,
      field,
      description: column.description ?? undefined,
      type,
      // In a view, an outer join makes even a NOT NULL domain null.
      notNull: facts.isTable ? notNull : column.notNull,
      hasDefault,
      generated: column.generated,
      hidden,
      writable: !hidden && !settings.readOnly && !column.generated,
    }
  })
}

function buildUniqueKeys({ facts, notices }: TableInput, columns: Column[]): UniqueKey[] {
  const distinct = [...new Map(facts.uniqueKeys.map((names) => [JSON.stringify(names), names])).values()]
  const keys = distinct.map((names) =>
    names.flatMap((name) => columns.filter((column) => column.name === name)),
  )
  const fields = new Namespace(keys.flatMap((key) => (key.length === 1 ? key.map(({ field }) => field) : [])))
  return keys.map((key) => {
    const joined = key.map(({ field }, index) => (index === 0 ? field : upperFirst(field))).join('')
    const field = key.length === 1 ? joined : fields.claim(joined)
    if (field !== joined) {
      const [label, names] = [labelOf(facts), key.map(({ name }) => name)]
      notices.push({
        topic: 'columnNames',
        text: `The key (${names.join(', ')}) of ${label} is served as ${field}. Rename it with tables.${label}.columns.${names[0]}.as.`,
      })
    }
    return { field, columns: key }
  })
}
