import { didYouMean } from '../support/suggest.ts'
import type { ForeignKeyFacts } from './introspect.ts'
import type { Column, Table } from './model.ts'
import { camelCase, plural, singular, words } from './names.ts'
import { checkedName, type Draft } from './table.ts'

interface Link {
  child: Draft
  parent: Draft
  from: Column[]
  to: Column[]
}

/** Gives each foreign key between served tables a field at both ends. */
export function addRelations(drafts: Draft[], notices: string[]): void {
  const byName = new Map(
    drafts.map((draft) => [JSON.stringify([draft.table.schema, draft.table.name]), draft]),
  )
  const links = drafts.flatMap((child) =>
    distinct(child.facts.foreignKeys).flatMap((key): Link[] => {
      const parent = byName.get(JSON.stringify([key.targetSchema, key.targetName]))
      if (!parent) return []
      return [
        { child, parent, from: named(child.table, key.columns), to: named(parent.table, key.targetColumns) },
      ]
    }),
  )
  const defaults = new Map<Draft, string[]>(drafts.map((draft) => [draft, []]))

  const add = (owner: Draft, target: Table, wanted: string, from: Column[], to: Column[], many: boolean) => {
    const { table, fields, settings } = owner
    const standard = fields.claim(wanted)
    const renameKey = `tables.${table.label}.relations.${standard}`
    const renamed = new Map(Object.entries(settings.relations ?? {})).get(standard)
    const field = renamed === undefined ? standard : fields.claim(checkedName(renamed, renameKey))
    if (field !== (renamed ?? wanted)) {
      const through = (many ? to : from).map((column) => column.name).join(', ')
      notices.push(
        `The relation from ${table.label} to ${target.label} through ${through} is served as ${field}. ` +
          `Rename it with ${renameKey}.`,
      )
    }
    defaults.get(owner)?.push(standard)
    table.relations.push({ id: `${table.id}r${table.relations.length}`, field, target, from, to, many })
  }

  for (const { child, parent, from, to } of links) {
    add(child, parent.table, forwardName(from, parent.table), from, to, false)
  }
  for (const { child, parent, from, to } of links)
    add(parent, child.table, plural(child.table.stem), to, from, true)

  for (const [{ table, settings }, names] of defaults) {
    for (const name of Object.keys(settings.relations ?? {}).filter((each) => !names.includes(each))) {
      notices.push(`tables.${table.label}.relations.${name} matches no relation. ${didYouMean(name, names)}`)
    }
  }
}

/** `market_id` gives `market`. Any other foreign key is named after the table that it points to. */
function forwardName(columns: Column[], target: Table): string {
  const parts = columns.length === 1 ? columns.flatMap((column) => words(column.field)) : []
  return parts.length > 1 && parts.at(-1) === 'id'
    ? camelCase(parts.slice(0, -1).join(' '))
    : singular(target.stem)
}

function named(table: Table, names: string[]): Column[] {
  return names.flatMap((name) => table.columns.filter((column) => column.name === name))
}

function distinct(keys: ForeignKeyFacts[]): ForeignKeyFacts[] {
  const identity = (key: ForeignKeyFacts) =>
    JSON.stringify([key.columns, key.targetSchema, key.targetName, key.targetColumns])
  return [...new Map(keys.map((key) => [identity(key), key])).values()]
}
