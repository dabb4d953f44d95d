import { groupBy } from '../support/group-by.ts'
import { didYouMean } from '../support/suggest.ts'
import type { Link } from './links.ts'
import { camelCase, type Namespace, pascalCase, plural, singular, upperFirst, words } from './names.ts'
import type { Notice } from './notices.ts'
import { checkedName, type Draft } from './table.ts'

/**
 * A relation has two names. Its short name, such as `messages`, goes to the first that asks for it, so a new
 * foreign key can change what it means. Its name by key, such as `messagesBySender`, is made from its own
 * foreign key alone. The config can replace the short name.
 */

/** A foreign key as one of its tables sees it. `side` is what it leads to. */
export interface End {
  link: Link
  side: 'parent' | 'children' | 'onlyChild'
  many: boolean
}

export interface NamedEnd extends End {
  short?: string | undefined
  /** Absent where it would show the name of a hidden column. */
  byKey?: string | undefined
  /** Its short name is a default one that does not tell which foreign key it follows. */
  unclear: boolean
  /** The config names it by its constraint or its name by key, which no other key can take over. */
  pinned: boolean
}

interface Naming extends NamedEnd {
  /** Its short name before any rename. */
  standard?: string
  /** Its name by key, before that gives way to any other field. */
  wantedByKey: string
  renamed: boolean
}

/** Names the relations of one table. */
export function nameEnds(owner: Draft, ends: End[], notices: Notice[]): NamedEnd[] {
  const namings = withNamesByKey(owner, ends)
  const renames = new Map(Object.entries(owner.settings.relations ?? {}))
  const served = owner.fields.copy()
  giveShortNames(owner, namings, renames, notices)
  for (const { short, renamed } of namings) if (short && renamed) served.claim(short)
  for (const [key, name] of renames) {
    if (!namings.some(({ standard }) => standard === key)) pin(owner, namings, key, name, served, notices)
  }
  for (const { short, renamed } of namings) if (short && !renamed) served.claim(short)
  for (const end of namings) {
    const { link, short, wantedByKey, unclear } = end
    if (link.from.every(({ hidden }) => !hidden))
      end.byKey = short === wantedByKey ? short : served.claim(wantedByKey)
    if (unclear) notices.push({ topic: 'relationNames', text: describeUnclear(owner, namings, end) })
  }
  return namings
}

const targetOf = ({ link, side }: End) => (side === 'parent' ? link.parent : link.child)
const settingOf = ({ table }: Draft, key: string) => `tables.${table.label}.relations.${key}`

/** Where the columns of two keys give one name, neither gets it, and each is named after its constraint. */
function withNamesByKey(owner: Draft, ends: End[]): Naming[] {
  const byColumns = (end: End) =>
    nameByKey(owner, end, end.link.from.map(({ field }) => upperFirst(field)).join('And'))
  const names = new Map(ends.map((end) => [end, byColumns(end)]))
  const askers = groupBy(ends, (end) => names.get(end))
  return [...names].map(([end, name]) => ({
    ...end,
    wantedByKey: askers.get(name)?.length === 1 ? name : nameByKey(owner, end, pascalCase(end.link.key.name)),
    unclear: false,
    pinned: false,
    renamed: false,
  }))
}

function nameByKey(owner: Draft, end: End, key: string): string {
  const { table, settings } = targetOf(end)
  // Two schemas may each have a table of this name.
  const elsewhere = table.schema !== owner.table.schema && settings.as === undefined
  const noun = (end.many ? plural : singular)(table.stem)
  const name = `${elsewhere ? camelCase(table.schema) + upperFirst(noun) : noun}By${key}`
  // Within one table, two ends that are both rows or both connections would have the same name.
  const likeParent = end.side !== 'parent' && end.many === end.link.key.temporal
  return likeParent && table === owner.table ? `${name}Inverse` : name
}

/** `market_id` gives `market`. */
function nameFromColumn({ link: { from }, side }: End): string | undefined {
  const parts = side === 'parent' && from.length === 1 ? from.flatMap((column) => words(column.field)) : []
  return parts.length > 1 && parts.at(-1) === 'id' ? camelCase(parts.slice(0, -1).join(' ')) : undefined
}

function wantedShortName(end: End): string | undefined {
  if (end.side === 'onlyChild') return undefined
  return nameFromColumn(end) ?? (end.side === 'parent' ? singular : plural)(targetOf(end).table.stem)
}

/** Clients depend on these names and on renames of them, so nothing but an earlier one of them moves one. */
function giveShortNames(owner: Draft, ends: Naming[], renames: Map<string, string>, notices: Notice[]): void {
  const wishes = new Map(ends.map((end) => [end, wantedShortName(end)]))
  const askers = groupBy(ends, (end) => wishes.get(end))
  for (const [end, wanted] of wishes) {
    if (wanted === undefined) continue
    const rivals = askers.get(wanted)?.filter((other) => other !== end) ?? []
    const standard = owner.fields.claim(wanted)
    const renamed = renames.get(standard)
    const saysItsKey = nameFromColumn(end) !== undefined && !rivals.some(nameFromColumn)
    end.standard = standard
    if (renamed === undefined) {
      end.short = standard
      end.unclear = standard !== wanted || (rivals.length > 0 && !saysItsKey)
      continue
    }
    const setting = settingOf(owner, standard)
    end.short = claimRenamed(owner.fields, renamed, setting, notices)
    end.renamed = true
    if (rivals.length === 0) continue
    notices.push({
      topic: 'ambiguousRenames',
      text:
        `${setting} is ambiguous: several foreign keys ask for the name ${wanted}, and adding one can change which ` +
        `it renames. It renames the relation ${describe(end)}. Write ${stableKey(ends, end)} in place of ${standard}.`,
    })
  }
}

function claimRenamed(fields: Namespace, name: string, setting: string, notices: Notice[]): string {
  return fields.claim(checkedName(name, setting), (given) =>
    notices.push(`${setting}: the name ${name} is taken, so the relation is served as ${given}.`),
  )
}

/** Applies a rename whose `key` is a constraint or a name by key. */
function pin(owner: Draft, ends: Naming[], key: string, name: string, served: Namespace, notices: Notice[]) {
  const setting = settingOf(owner, key)
  const matches = endsCalled(ends, key)
  const [end] = matches
  if (!end) {
    const valid = ends.flatMap((each) =>
      [each.standard ?? [], each.wantedByKey, each.link.constraints].flat(),
    )
    notices.push(`${setting} matches no relation. ${didYouMean(key, valid)}`)
  } else if (matches.length > 1) {
    const choices = matches.map(({ wantedByKey }) => wantedByKey).join(' or ')
    notices.push(
      `${setting} has no effect: several foreign keys have that name. Write ${choices} in its place.`,
    )
  } else if (end.renamed) {
    notices.push(`${setting} has no effect: another entry renames that relation to ${end.short}. Remove one.`)
  } else {
    const short = claimRenamed(served, name, setting, notices)
    // A relation that had this name by default loses it. Giving it the next free one could change a third's.
    for (const other of ends) if (other.short === short) other.short = undefined
    Object.assign(end, { short, renamed: true, pinned: true, unclear: false })
  }
}

/** A constraint stands for one relation of a table: the one to the parent, or else the connection of children. */
function endsCalled(ends: Naming[], key: string): Naming[] {
  const byKey = ends.filter(({ wantedByKey }) => wantedByKey === key)
  if (byKey.length > 0) return byKey
  return ends.filter(
    ({ link, side }) =>
      link.constraints.includes(key) &&
      (side === 'parent' || (side === 'children' && link.child !== link.parent)),
  )
}

/** What to write in the config to rename this relation and no other. */
function stableKey(ends: Naming[], end: Naming): string {
  const { name } = end.link.key
  const matches = endsCalled(ends, name)
  const isShortName = ends.some(({ standard }) => standard === name)
  return matches.length === 1 && matches[0] === end && !isShortName ? name : end.wantedByKey
}

function describe(end: End): string {
  return `to ${targetOf(end).table.label} through ${end.link.from.map(({ name }) => name).join(', ')}`
}

function describeUnclear(owner: Draft, ends: Naming[], end: Naming): string {
  const { short, byKey } = end
  const names = short && byKey ? `${byKey}, and as ${short}, which is deprecated` : (byKey ?? short)
  return (
    `The relation from ${owner.table.label} ${describe(end)} is ${names ? `served as ${names}` : 'not served'}. ` +
    `Rename it with ${settingOf(owner, stableKey(ends, end))}.`
  )
}
