import { SetupError } from '../support/errors.ts'
import { groupBy } from '../support/group-by.ts'
import type { TableSettings } from '../support/settings.ts'
import { didYouMean } from '../support/suggest.ts'
import { caveatsOf, missingGrants, refusalsOf } from './caveats.ts'
import type { ColumnTypes } from './column-types.ts'
import type { TableFacts } from './introspect.ts'
import { type Column, type Kind, type Table, type UniqueKey, versionColumn } from './model.ts'
import { camelCase, isGraphQLName, Namespace, needsRespelling, upperFirst } from './names.ts'
import type { Notice } from './notices.ts'
import type { TableEffects } from './side-effects.ts'
import { maySkip, mayWriteRows } from './trigger-code.ts'
import { chooseVersion } from './versions.ts'
import { builtInType, virtualColumn } from './virtual.ts'

/** A table under construction, with what its relations will need. */
export interface Draft {
  table: Table
  facts: TableFacts
  effects: TableEffects
  settings: TableSettings
  fields: Namespace
}

export interface TableInput {
  facts: TableFacts
  effects: TableEffects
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
  const { facts, effects, settings } = input
  const { triggers, rules, heirs, family } = effects
  const label = labelOf(facts)
  const fields = new Namespace(['_version', '_lockMode'])
  const columns = buildColumns(input, `t${rank}`, fields)
  const uniqueKeys = facts.isTable ? buildUniqueKeys(input, columns) : []
  const key = uniqueKeys.find((each) => each.columns.every((column) => column.notNull))?.columns ?? []
  const table: Table = {
    id: `t${rank}`,
    schema: facts.schema,
    name: facts.name,
    label,
    stem: settings.as === undefined ? facts.name : checkedName(settings.as, `tables.${label}.as`),
    description: facts.description ?? undefined,
    columns,
    key: key.length > 0 && heirs.length > 0 ? [...key, tableOid(`t${rank}`)] : key,
    uniqueKeys,
    relations: [],
    version: { kind: 'xmin', withXmin: true },
    rank,
    readOnly: settings.readOnly ?? false,
    partitioned: facts.partitioned,
    rowSecurity: facts.rowSecurity,
    hasTriggers: triggers.some(mayWriteRows) || rules.length > 0 || family !== undefined,
    cascades: facts.cascades,
    mayRefuse: facts.rowSecurity || facts.partitioned || triggers.length > 0,
    interceptsUpdates: triggers.some(({ beforeRowUpdate }) => beforeRowUpdate),
    skipsUpdates: triggers.some(maySkip),
    ruled: rules.map(({ event }) => event),
    inherited: heirs.length > 0,
    refusals: key.length > 0 ? refusalsOf(label, effects) : {},
    definition: facts.definition,
    formsVary: columns.some(({ type }) => type.dimensions > 0 || !STEADY_KINDS.includes(type.kind)),
    indexConstants: constantsIn(facts.predicates),
  }
  if (table.key.length === 0) table.readOnly = true
  else
    table.version = chooseVersion(
      table,
      effects,
      facts.setByForeignKey,
      settings.versionColumn,
      input.sharedVersionColumn,
    )
  const version = versionColumn(table)
  if (version) version.writable = false
  input.notices.push(...caveatsOf(table, effects), ...missingGrants(table, facts.narrowRoles))
  if (facts.unlogged && !table.readOnly) {
    const text = `${label} is unlogged, so a crash or a failover empties it of committed rows. Make it logged if they matter.`
    input.notices.push({ topic: 'unloggedTables', text })
  }
  return { table, facts, effects, settings, fields }
}

/** A unique key does not cover the tables that inherit from its own. This tells their rows apart. */
function tableOid(tableId: string): Column {
  const column = virtualColumn(`${tableId}oid`, 'tableoid', builtInType('other', 'oid'))
  return { ...column, notNull: true, hasDefault: true, hidden: true }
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
    const { type, notNull, hasDefault } = types.resolve(
      column,
      facts.uniqueKeys.some((key) => key.columns.includes(column.name)),
    )
    return {
      id: `${tableId}c${index}`,
      name: column.name,
      field,
      description: column.description ?? undefined,
      type,
      // In a view, an outer join makes even a NOT NULL domain null.
      notNull: facts.isTable ? notNull && !column.mayHoldNull : column.notNull,
      required: notNull && !hasDefault,
      hasDefault,
      generated: column.generated,
      hidden,
      writable: !hidden && !settings.readOnly && !column.generated,
      writeOnly: facts.narrowRoles.some(({ writeOnly }) => writeOnly.includes(column.name)),
    }
  })
}

function buildUniqueKeys({ facts, effects, notices }: TableInput, columns: Column[]): UniqueKey[] {
  const alike = [...groupBy(facts.uniqueKeys, (key) => JSON.stringify(key.columns)).values()]
  const keys = alike.map(([first]) =>
    (first?.columns ?? []).flatMap((name) => columns.filter((column) => column.name === name)),
  )
  const fields = new Namespace(keys.flatMap((key) => (key.length === 1 ? key.map(({ field }) => field) : [])))
  return keys.map((key, place) => {
    const [label, names] = [labelOf(facts), key.map(({ name }) => name)]
    const joined = key.map(({ field }, index) => (index === 0 ? field : upperFirst(field))).join('')
    const field = key.length === 1 ? joined : fields.claim(joined)
    if (field !== joined) {
      notices.push({
        topic: 'columnNames',
        text: `The key (${names.join(', ')}) of ${label} is served as ${field}. Rename it with tables.${label}.columns.${names[0]}.as.`,
      })
    }
    const deferrable = alike[place]?.some((each) => each.deferrable)
    const temporal = alike[place]?.every((each) => each.withoutOverlaps)
    const finer = alike[place]?.every((each) =>
      key.some(({ name, type }) => type.loose && each.comparedOtherwise.includes(name)),
    )
    return {
      field,
      columns: key,
      mayRepeat:
        effects.heirs.length > 0 ? 'inherited' : finer ? 'finer' : deferrable ? 'deferrable' : undefined,
      noUpsert: deferrable ? 'deferrable' : temporal ? 'WITHOUT OVERLAPS' : undefined,
    }
  })
}
