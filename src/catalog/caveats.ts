import type { NarrowRole } from './introspect.ts'
import { addedColumns, type Table, type UniqueKey, versionColumn, type WriteKind } from './model.ts'
import type { Notice } from './notices.ts'
import type { TableEffects } from './side-effects.ts'
import { maySet } from './trigger-code.ts'

/** Where a table cannot keep one of Lockgate's guarantees: what is refused there, and what to say beforehand. */

const WRITES: WriteKind[] = ['insert', 'update', 'delete']

/** Why a key may name several rows, and what to do. */
export const REPEATS = {
  inherited:
    'it does not cover the tables that inherit from this one. Use a list or a bulk write with a condition that tells them apart.',
  deferrable: 'it is deferrable and this transaction has repeated it. Name the row by another key.',
  finer:
    "its index tells apart values that the column calls equal. Give the index the column's own collation and operator class.",
}

export function refusalsOf(label: string, { rules, heirs }: TableEffects): Table['refusals'] {
  const refusals: Table['refusals'] = {}
  for (const { name, event, instead } of rules) {
    if (event !== 'delete')
      refusals.upsert ??= `PostgreSQL cannot upsert into ${label}, because of its rule ${name}. Replace the rule with a trigger.`
    if (instead)
      refusals[event] ??=
        `On ${label}, the rule ${name} does something else instead of each ${event}, so Lockgate cannot say what was written. Replace the rule with a trigger.`
  }
  const remote = heirs.find(({ foreign }) => foreign)
  for (const kind of remote ? ([...WRITES.slice(1), 'upsert', 'lock'] as const) : []) {
    refusals[kind] =
      `The foreign table ${remote?.name} inherits from ${label}, and its rows have neither locks nor versions here. Use a view to read the two together.`
  }
  return refusals
}

export function caveatsOf(table: Table, { triggers, heirs }: TableEffects): Notice[] {
  const { label, version, refusals, uniqueKeys } = table
  const column = versionColumn(table)?.name
  if (table.key.length === 0) return []
  const caveats: string[] = []

  const skips = triggers.find(
    ({ beforeRowUpdate, code }) =>
      beforeRowUpdate &&
      (/\breturn\s+null\b/.test(code) || (!column && code.endsWith('suppress_redundant_updates_trigger'))),
  )
  if (skips) {
    caveats.push(
      `On ${label}, a lock that has to raise the version of an unmodified row is refused if the trigger ${skips.name} skips that update. ${raiseRemedy(table)}`,
    )
  }
  const sets =
    column !== undefined && !version.withXmin && triggers.find((trigger) => maySet(trigger, column))
  if (sets) {
    caveats.push(
      `On ${label}, a write is refused if the trigger ${sets.name} leaves ${column} as it was. ${raiseRemedy(table)}`,
    )
  }
  if (heirs.length > 0) {
    caveats.push(
      `The keys of ${label} do not cover the tables that inherit from it, so a key that names several rows is refused. Use a list or a bulk write for those.`,
    )
  }
  for (const { columns } of uniqueKeys.filter(({ mayRepeat }) => mayRepeat === 'finer')) {
    caveats.push(
      `The key (${columns.map(({ name }) => name).join(', ')}) of ${label} is refused where it names several rows, because ${REPEATS.finer}`,
    )
  }
  const noUpsert = table.readOnly ? [] : uniqueKeys.flatMap((key) => upsertObstacle(table, key) ?? [])
  return [
    ...[...new Set(Object.values(refusals)), ...noUpsert].map(
      (text): Notice => ({ topic: 'refusals', text }),
    ),
    ...caveats.map((text): Notice => ({ topic: 'caveats', text })),
  ]
}

export function missingGrants(table: Table, roles: NarrowRole[]): Notice[] {
  return roles.flatMap(({ name, unreadable }) => {
    const missing = addedColumns(table).filter((column) => unreadable.includes(column))
    if (missing.length === 0) return []
    const text = `The role ${name} lacks a system column that tells rows of ${table.label} or their versions apart. Run: grant select (${missing.join(', ')}) on ${table.label} to ${name}`
    return { topic: 'grants', text }
  })
}

export function upsertObstacle({ label }: Table, { columns, noUpsert }: UniqueKey): string | undefined {
  const names = columns.map(({ name }) => name).join(', ')
  return (
    noUpsert &&
    `PostgreSQL cannot upsert into ${label} by the ${noUpsert} key (${names}). Use another key, or update and create apart.`
  )
}

/** What to do about a trigger that keeps a version from moving. */
export function raiseRemedy(table: Table): string {
  const column = versionColumn(table)?.name
  return column === undefined
    ? 'Add an integer column lock_version, or use a level that takes a row lock instead.'
    : `Make the trigger let every update raise ${column}.`
}
