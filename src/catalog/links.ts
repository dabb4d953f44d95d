import { groupBy } from '../support/group-by.ts'
import type { ForeignKeyFacts, TableFacts } from './introspect.ts'
import type { Column, Table } from './model.ts'
import type { Notice } from './notices.ts'
import { type Draft, labelOf } from './table.ts'

/** A foreign key between two served tables: `from` columns of the child refer to `to` columns of the parent. */
export interface Link {
  key: ForeignKeyFacts
  /** The key's name, and then those of any others that say the same. */
  constraints: string[]
  child: Draft
  parent: Draft
  from: Column[]
  to: Column[]
}

const tableId = (schema: string, name: string) => JSON.stringify([schema, name])
const meaningOf = (key: ForeignKeyFacts) =>
  JSON.stringify([key.columns, key.targetSchema, key.targetName, key.targetColumns])

/**
 * Finds the foreign keys that give relations, and adds a notice for each that gives none. A key to a table
 * that the user left out on purpose needs no notice. `found` are all the tables of the served `schemas`.
 */
export function findLinks(
  drafts: Draft[],
  found: TableFacts[],
  schemas: string[],
  notices: Notice[],
): Link[] {
  const served = new Map(drafts.map((draft) => [tableId(draft.table.schema, draft.table.name), draft]))
  const known = new Set(found.map(({ schema, name }) => tableId(schema, name)))
  return drafts.flatMap((child) =>
    groupAlike(child.facts.foreignKeys).flatMap((same): Link[] => {
      const key = same[0] as ForeignKeyFacts
      const target = tableId(key.targetSchema, key.targetName)
      const parent = served.get(target)
      if (parent && !key.onPartition) {
        const constraints = same.flatMap(({ name, onPartition }) => (onPartition ? [] : name))
        const [from, to] = [named(child.table, key.columns), named(parent.table, key.targetColumns)]
        return [{ key, constraints, child, parent, from, to }]
      }
      const leftOut = !parent && (known.has(target) || (child.table.drizzle && !key.targetPartitionOf))
      if (!leftOut) {
        const targetLabel = labelOf({ schema: key.targetSchema, name: key.targetName })
        notices.push({
          topic: 'unusedForeignKeys',
          text:
            `The foreign key (${key.columns.join(', ')}) of ${child.table.label} to ${targetLabel} gives no relation: ` +
            whyUnused(key, child.table, targetLabel, schemas),
        })
      }
      return []
    }),
  )
}

/** Of keys that say the same, the first counts: the database's own, then a Drizzle table's, then a partition's. */
function groupAlike(keys: ForeignKeyFacts[]): ForeignKeyFacts[][] {
  const ordered = keys.toSorted((a, b) => Number(a.onPartition) - Number(b.onPartition))
  return [...groupBy(ordered, meaningOf).values()]
}

function whyUnused(key: ForeignKeyFacts, child: Table, targetLabel: string, schemas: string[]): string {
  if (key.targetPartitionOf) {
    const whole = labelOf(key.targetPartitionOf)
    return `${targetLabel} is a partition of ${whole}. Point it at ${whole}.`
  }
  if (!schemas.includes(key.targetSchema))
    return `that table is not served. Add ${key.targetSchema} to schemas.`
  if (key.onPartition) return `only its partitions declare it. Declare it on ${child.label} itself.`
  return 'that table belongs to an extension, and those are not served.'
}

function named(table: Table, names: string[]): Column[] {
  return names.flatMap((name) => table.columns.filter((column) => column.name === name))
}
