import { didYouMean } from '../support/suggest.ts'
import type { ForeignKeyFacts } from './introspect.ts'
import type { Column, Relation, Table } from './model.ts'
import { camelCase, plural, singular, words } from './names.ts'
import { checkedName, type Draft } from './table.ts'

interface Link {
  child: Draft
  parent: Draft
  from: Column[]
  to: Column[]
  unchecked: boolean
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
        {
          child,
          parent,
          from: named(child.table, key.columns),
          to: named(parent.table, key.targetColumns),
          unchecked: key.unchecked,
        },
      ]
    }),
  )
  const defaults = new Map<Draft, string[]>(drafts.map((draft) => [draft, []]))

  const add = (owner: Draft, wanted: string, relation: Omit<Relation, 'id' | 'field'>) => {
    const { target, from, to, many } = relation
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
    table.relations.push({ id: `${table.id}r${table.relations.length}`, field, ...relation })
  }

  for (const { child, parent, from, to, unchecked } of links)
    add(child, forwardName(from, parent.table), { target: parent.table, from, to, many: false, unchecked })
  for (const { child, parent, from, to, unchecked } of links)
    add(parent, plural(child.table.stem), { target: child.table, from: to, to: from, many: true, unchecked })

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

/** Of keys that say the same, the first is kept: the database's own comes before a Drizzle table's. */
function distinct(keys: ForeignKeyFacts[]): ForeignKeyFacts[] {
  const identity = (key: ForeignKeyFacts) =>
    JSON.stringify([key.columns, key.targetSchema, key.targetName, key.targetColumns])
  return keys.filter((key, index) => keys.findIndex((other) => identity(other) === identity(key)) === index)
}
