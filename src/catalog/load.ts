import type { ISql } from 'postgres'
import { SetupError } from '../support/errors.ts'
import { groupBy } from '../support/group-by.ts'
import type { CatalogSettings, TableSettings } from '../support/settings.ts'
import { didYouMean } from '../support/suggest.ts'
import { ColumnTypes } from './column-types.ts'
import { hasCitus, markDistribution } from './distribution.ts'
import { type Declared, declaredIn, overlay } from './drizzle.ts'
import { loadFunctions, parseEntry } from './functions.ts'
import { type Facts, introspect, type TableFacts } from './introspect.ts'
import { findLinks } from './links.ts'
import { type Catalog, compareText, versionColumn } from './model.ts'
import type { Notice } from './notices.ts'
import { addRelations } from './relations.ts'
import { type Draft, draftTable, labelOf } from './table.ts'
import { markTransactionState } from './transaction-state.ts'
import { shareVersions, unusedVersionNotice } from './versions.ts'

/** Decides which tables are served, and with which keys, relations, versions and field names. */
export async function loadCatalog(sql: ISql, settings: CatalogSettings): Promise<Catalog> {
  const declared = settings.drizzleSchema && declaredIn(settings.drizzleSchema)
  const schemas = declared ? [...new Set(declared.map(({ schema }) => schema))] : settings.schemas
  const facts = await introspect(
    sql,
    schemas,
    settings.functions.map((entry) => parseEntry(entry).name),
  )
  checkPresence(facts, schemas, declared)

  const notices: Notice[] = []
  const types = new ColumnTypes(facts.types)
  const inLockOrder = facts.tables.toSorted(
    (a, b) => compareText(a.schema, b.schema) || compareText(a.name, b.name),
  )
  const drafts = inLockOrder.flatMap((found, rank): Draft[] => {
    const source = declared?.find((each) => sameTable(each, found))
    const own = settingsFor(found, settings)
    if (own.hidden || (declared && !source)) return []
    const drizzle = source?.table && overlay(source.table, found, facts.tables)
    const draft = draftTable(
      {
        facts: { ...found, foreignKeys: [...found.foreignKeys, ...(drizzle?.foreignKeys ?? [])] },
        effects: facts.sideEffects.of(found),
        settings: own,
        sharedVersionColumn: settings.versionColumn,
        properties: drizzle?.properties,
        types,
        notices,
      },
      rank,
    )
    if (source?.table) draft.table.drizzle = { exportName: source.exportName, table: source.table }
    if (draft.table.columns.some((column) => !column.hidden)) return [draft]
    notices.push(`${draft.table.label} is not served: it has no visible column.`)
    return []
  })
  drafts.sort(
    ({ table: a }, { table: b }) =>
      compareText(a.name, b.name) || schemas.indexOf(a.schema) - schemas.indexOf(b.schema),
  )
  addRelations(drafts, findLinks(drafts, facts.tables, schemas, notices), notices)
  for (const [family, members] of groupBy(drafts, ({ effects }) => effects.family))
    if (family !== undefined) shareVersions(members.map(({ table }) => table))

  const tables = drafts.map(({ table }) => table)
  notices.push(...unusedVersionNotice(tables), ...unmatchedTables(settings, facts.tables))
  if (
    settings.versionColumn &&
    !tables.some((table) => versionColumn(table)?.name === settings.versionColumn)
  ) {
    notices.push(
      `versionColumn has no effect: no table with a key uses a column "${settings.versionColumn}".`,
    )
  }
  const { schemasWithTables, sideEffects } = facts
  const byOid = new Map(drafts.map(({ facts, table }) => [facts.oid, table]))
  const functions = await loadFunctions(sql, settings.functions, { schemas, types, tables: byOid })
  if (settings.groupCommit) await markTransactionState(sql, byOid, functions)
  const onCitus = await hasCitus(sql)
  if (onCitus) notices.push(...(await markDistribution(sql, byOid)))
  return {
    onCitus,
    tables,
    functions,
    notices,
    schemasWithTables,
    hasDeferredTriggers: sideEffects.hasDeferredTriggers,
  }
}

function sameTable(a: { schema: string; name: string }, b: { schema: string; name: string }): boolean {
  return a.schema === b.schema && a.name === b.name
}

function checkPresence(facts: Facts, schemas: string[], declared: Declared[] | undefined): void {
  const missing = declared?.find((each) => !facts.tables.some((table) => sameTable(table, each)))
  if (missing) {
    throw new SetupError(
      `drizzleSchema declares ${labelOf(missing)}, which the database lacks. Run your migrations, or check databaseUrl.`,
    )
  }
  const unknown = schemas.find((schema) => !facts.schemas.includes(schema))
  if (unknown !== undefined) {
    throw new SetupError(
      `schemas: the database has no schema "${unknown}". ${didYouMean(unknown, facts.schemas)}`,
    )
  }
}

/** `schema.name` adds to, and wins over, a plain `name`, which covers that table in every schema. */
function settingsFor({ schema, name }: TableFacts, { tables }: CatalogSettings): TableSettings {
  const entry = (key: string) => (Object.hasOwn(tables, key) ? tables[key] : undefined)
  const [plain, qualified] = [entry(name), entry(`${schema}.${name}`)]
  return { ...plain, ...qualified, columns: { ...plain?.columns, ...qualified?.columns } }
}

function unmatchedTables({ tables }: CatalogSettings, found: TableFacts[]): string[] {
  const names = new Set(found.flatMap(({ schema, name }) => [name, `${schema}.${name}`]))
  return Object.keys(tables)
    .filter((name) => !names.has(name))
    .map(
      (name) =>
        `tables.${name} matches no table, so it has no effect. ${didYouMean(name, found.map(labelOf))}`,
    )
}
