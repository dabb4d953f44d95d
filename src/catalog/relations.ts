import { groupBy } from '../support/group-by.ts'
import type { Link } from './links.ts'
import type { Relation, Table } from './model.ts'
import type { Notice } from './notices.ts'
import { type End, type NamedEnd, nameEnds } from './relation-names.ts'
import type { Draft } from './table.ts'

type Join = Pick<Relation, 'target' | 'from' | 'to' | 'many' | 'overlaps' | 'only' | 'unchecked'>

const UNCLEAR = 'This name does not say which foreign key it follows.'

/** Gives each foreign key between served tables its fields at both ends. */
export function addRelations(drafts: Draft[], links: Link[], notices: Notice[]): void {
  // Short names are handed out in this order, so changing it would change what they mean.
  const ends: End[] = [
    ...links.map((link): End => ({ link, side: 'parent', many: link.key.temporal })),
    ...links.map((link): End => ({ link, side: 'children', many: true })),
    ...links.filter(isOneToOne).map((link): End => ({ link, side: 'onlyChild', many: false })),
  ]
  const byOwner = groupBy(ends, ({ link, side }) => (side === 'parent' ? link.child : link.parent))
  for (const owner of drafts) {
    for (const end of nameEnds(owner, byOwner.get(owner) ?? [], notices)) addFields(owner.table, end)
  }
}

/** A unique key does not reach the rows of tables that inherit from its own, and a period may hold many others. */
function isOneToOne({ key, child, from }: Link): boolean {
  return (
    !key.temporal &&
    !child.table.inherited &&
    child.table.uniqueKeys.some(({ columns }) => columns.every((each) => from.includes(each)))
  )
}

function joinOf({ link: { key, child, parent, from, to }, side, many }: End): Join {
  const overlaps = key.temporal || undefined
  if (side !== 'parent') return { target: child.table, from: to, to: from, many, overlaps, unchecked: true }
  const unchecked = key.unchecked || key.heirsUnchecked
  // PostgreSQL looks for the row referred to in the parent alone. Where it does not look, an heir may have it.
  const only = (parent.table.inherited && !unchecked) || undefined
  return { target: parent.table, from, to, many, overlaps, only, unchecked }
}

/**
 * A field under a short name keeps the type that it was released with, even where that promises more than
 * the foreign key does. This gives that field's join, and what is wrong with it.
 */
function overstated(end: End, { label }: Table): { join: Join; why: string } | undefined {
  const { key, from, parent } = end.link
  if (end.side !== 'parent') return undefined
  const join = { ...joinOf(end), many: false, unchecked: key.unchecked }
  if (key.temporal) return { join, why: 'Several rows may cover the period, and this is only the earliest.' }
  const nullable = key.unchecked || parent.table.rowSecurity || from.some((column) => !column.notNull)
  if (nullable || !key.heirsUnchecked) return undefined
  return {
    join,
    why: `This field fails where a row of a table that inherits from ${label} refers to no row.`,
  }
}

function addFields(table: Table, end: NamedEnd): void {
  const { short, byKey } = end
  const add = (relation: Omit<Relation, 'id'>) =>
    table.relations.push({ id: `${table.id}r${table.relations.length}`, ...relation })
  const use = byKey === short ? undefined : byKey
  if (short !== undefined) {
    const fault = end.pinned ? undefined : overstated(end, table)
    const why = fault?.why ?? (end.unclear && use ? UNCLEAR : undefined)
    add({ field: short, ...(fault?.join ?? joinOf(end)), deprecated: why ? { why, use } : undefined })
  }
  if (use) add({ field: use, ...joinOf(end), byKey: true })
}
