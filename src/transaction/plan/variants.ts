import { buildSql } from '../../database/sql/build.ts'
import type { RowSet } from '../../database/sql/spec.ts'
import { type Exports, Param, type StatementCache } from '../../database/sql/statement.ts'
import type { RowKey } from '../rows/key.ts'
import { shapeOfKeys } from './selection.ts'
import type { SetName, Shape, Statement, Values, Variant } from './steps.ts'

/** A row set as it is sent: known rows as JSON, and the settings in which earlier statements leave theirs. */
export interface SentSet {
  inline: string | undefined
  carried: string[]
}

/** One use of a statement, from which its parameters take their values. */
export interface Use {
  statement: Statement
  values: Values
  keys: RowKey[]
  exports: Exports
  sets: Partial<Record<SetName, SentSet | undefined>> | undefined
  /** Present if it is capped. */
  rowsLeft: number | undefined
  /** The setting in which to leave its answer, if a later statement of the batch reads that. */
  carry: string | undefined
}

const MOST_VARIANTS = 16

/** The SQL for a use of a statement. It is built once for each shape and each role. */
export function variantFor(
  use: Use,
  endsDeadline: boolean,
  role: string | undefined,
  cache: StatementCache,
): Variant {
  const { statement, keys, sets, rowsLeft, carry } = use
  let name = statement.key || keys.length === 0 ? '' : shapeOfKeys(statement.table, keys)
  for (const each in sets) {
    const set = sets[each as SetName]
    if (set) name += ` ${each}${set.inline ? '+' : ''}${Math.min(set.carried.length, 2)}`
  }
  if (rowsLeft !== undefined) name += ' capped'
  if (carry) name += ' carry'
  if (endsDeadline) name += ' ends'
  if (role) name += `:${role}`

  statement.variants ??= new Map()
  let variant = statement.variants.get(name)
  if (variant) return variant
  const spec = statement.spec({ sets: rowSetsOf(use), keys, capped: rowsLeft !== undefined })
  const exports = statement.exports.length > 0 ? statement.exports.map((each) => each.spec) : undefined
  if ('table' in spec)
    Object.assign(spec, { endsDeadline, exports, carry: carry && CARRY, carried: carry && statement.carried })
  variant = { spec, compiled: cache.compile(spec, buildSql, role) }
  if (statement.variants.size >= MOST_VARIANTS) statement.variants.clear()
  statement.variants.set(name, variant)
  return variant
}

const CARRY = new Param((use: Use) => use.carry ?? null)

function rowSetsOf({ sets = {} }: Use): Shape['sets'] {
  return Object.fromEntries(
    Object.entries(sets).map(([name, set]) => [name, set && rowSetOf(name as SetName, set)]),
  )
}

function rowSetOf(name: SetName, { inline, carried }: SentSet): RowSet {
  const read = (part: (set: SentSet) => string | undefined) =>
    new Param((use: Use) => part(use.sets?.[name] as SentSet) ?? null)
  const several = carried.length > 1 ? { names: read((set) => JSON.stringify(set.carried)) } : undefined
  return {
    inline: inline ? read((set) => set.inline) : undefined,
    carried: carried.length === 1 ? { name: read((set) => set.carried[0]) } : several,
  }
}
