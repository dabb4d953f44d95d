import type { ISql } from 'postgres'
import { SetupError } from '../support/errors.ts'
import { didYouMean } from '../support/suggest.ts'
import type { ColumnTypes } from './column-types.ts'
import type { Argument, Column, SqlFunction, Table } from './model.ts'
import { camelCase, Namespace } from './names.ts'
import { labelOf } from './table.ts'
import { BOOLEAN, virtualColumn, virtualTable } from './virtual.ts'

/** The SQL functions that the config lists. */

/** A parameter of a function, its result, or a member of that. */
interface Slot {
  name: string | null
  /** As `pg_proc.proargmodes` has it. */
  mode: string
  type: number
  declared: string
  isPseudo: boolean
  /** The table or view of whose rows it is the type. */
  rowOf: number | null
}

interface FunctionFacts {
  schema: string
  name: string
  description: string | null
  signature: string
  isPlain: boolean
  volatile: boolean
  immutable: boolean
  strict: boolean
  returnsSet: boolean
  defaults: number
  parameters: Slot[]
  returns: Slot
  /** If it returns a composite type. */
  members: Slot[] | null
}

const slot = (name: string, mode: string, type: string) => `(
  select json_build_object('name', nullif(${name}, ''), 'mode', ${mode}, 'type', t.oid::int8, 'declared', format_type(t.oid, -1),
    'isPseudo', t.typtype = 'p', 'rowOf', (select c.oid::int8 from pg_class c where c.oid = t.typrelid and c.relkind <> 'c'))
  from pg_type t where t.oid = ${type})`

const FUNCTIONS = `
select n.nspname as schema, p.proname as name, obj_description(p.oid, 'pg_proc') as description,
  oidvectortypes(p.proargtypes) as signature, p.prokind = 'f' as "isPlain", p.provolatile = 'v' as volatile,
  p.provolatile = 'i' as immutable, p.proisstrict as strict, p.proretset as "returnsSet", p.pronargdefaults as defaults,
  (select coalesce(json_agg(${slot('a.name', "coalesce(a.mode, 'i')", 'a.type')} order by a.place), '[]')
    from unnest(coalesce(p.proallargtypes, p.proargtypes::oid[]), p.proargmodes, p.proargnames)
      with ordinality a(type, mode, name, place)) as parameters,
  ${slot("''", "'o'", 'p.prorettype')} as returns,
  (select json_agg(${slot('a.attname', "'o'", 'a.atttypid')} order by a.attnum)
    from pg_type r join pg_attribute a on a.attrelid = r.typrelid
    where r.oid = p.prorettype and a.attnum > 0 and not a.attisdropped) as members
from pg_proc p join pg_namespace n on n.oid = p.pronamespace
where p.proname in (select json_array_elements_text($1::text::json)) order by p.oid`

const NAMES = `
select distinct n.nspname as schema, p.proname as name from pg_proc p join pg_namespace n on n.oid = p.pronamespace
where n.nspname !~ '^(pg_.*|information_schema)$'`

/** An entry of `functions`: `name`, `schema.name`, or either with the types of its arguments in brackets. */
export function parseEntry(entry: string): {
  schema: string | undefined
  name: string
  signature: string | undefined
} {
  const [, schema, name = '', signature] = /^(?:([^.(]+)\.)?(.*?)\s*(?:\((.*)\))?$/s.exec(entry) ?? []
  return { schema, name, signature }
}

const compact = (signature: string) => signature.toLowerCase().replace(/\s/g, '')
const refusal = (entry: string, why: string) => new SetupError(`functions: ${entry} ${why}`)

interface Surroundings {
  schemas: string[]
  types: ColumnTypes
  /** The tables that are served, by oid. */
  tables: Map<number, Table>
}

export async function loadFunctions(
  sql: ISql,
  entries: string[],
  around: Surroundings,
): Promise<SqlFunction[]> {
  if (entries.length === 0) return []
  const all = await sql.unsafe<FunctionFacts[]>(FUNCTIONS, [
    JSON.stringify(entries.map((each) => parseEntry(each).name)),
  ])
  const chosen = new Set<FunctionFacts>()
  for (const entry of entries) {
    const facts = choose(entry, all, around.schemas)
    if (!facts) {
      const known = await sql.unsafe<{ schema: string; name: string }[]>(NAMES)
      const namesakes = known.filter(({ name }) => name === parseEntry(entry).name)
      const names =
        namesakes.length > 0 ? namesakes.map(({ schema, name }) => `${schema}.${name}`) : known.map(labelOf)
      throw refusal(
        entry,
        `is not a function of the database, or is outside its served schemas. ${didYouMean(entry, names)}`,
      )
    }
    if (chosen.has(facts)) throw refusal(entry, 'is listed twice. Remove one.')
    chosen.add(facts)
  }
  return [...chosen].map((facts, index) => functionOf(facts, `f${index}`, around))
}

/** A name without a schema is looked for in the served ones, in their order. */
function choose(entry: string, all: FunctionFacts[], schemas: string[]): FunctionFacts | undefined {
  const { schema, name, signature } = parseEntry(entry)
  const [overloads = []] = (schema === undefined ? schemas : [schema])
    .map((each) => all.filter((facts) => facts.schema === each && facts.name === name))
    .filter((found) => found.length > 0)
  const fitting = overloads.filter(
    (each) => signature === undefined || compact(each.signature) === compact(signature),
  )
  if (fitting.length === 1 || overloads.length === 0) return fitting[0]
  const spellings = overloads.map((each) => `"${labelOf(each)}(${each.signature})"`)
  throw refusal(entry, `does not name one function. Write one of: ${spellings.join(', ')}.`)
}

function functionOf(facts: FunctionFacts, id: string, around: Surroundings): SqlFunction {
  const { schema, name, description, returnsSet, volatile, defaults, strict } = facts
  const label = labelOf(facts)
  if (!facts.isPlain)
    throw refusal(label, 'is a procedure, an aggregate or a window function. Call it from a function.')
  const inputs = facts.parameters.filter(({ mode }) => 'ibv'.includes(mode))
  const owner = tableOf(inputs[0], label, around)

  const given = inputs.slice(owner ? 1 : 0)
  const args = columnsOf(given, `${id}a`, 'arg', label, around).map((column, index): Argument => {
    const optional = index >= given.length - defaults
    const { mode, name } = given[index] as Slot
    return { ...column, name: name ?? '', optional, required: strict && !optional, variadic: mode === 'v' }
  })
  const common = { schema, name, label, field: camelCase(name), description: description ?? undefined }
  return {
    ...common,
    owner,
    args,
    returnsSet,
    volatile,
    sees: facts.immutable ? [] : 'all',
    ...resultOf(facts, id, around),
  }
}

function resultOf(
  facts: FunctionFacts,
  id: string,
  around: Surroundings,
): Pick<SqlFunction, 'result' | 'value' | 'isVoid'> {
  const label = labelOf(facts)
  const { returns, members, parameters } = facts
  const table = tableOf(returns, label, around)
  if (table?.inherited)
    throw refusal(label, `returns rows of ${table.label}, which others inherit from. Return columns instead.`)
  if (table) return { result: table, value: undefined, isVoid: false }
  const outputs = parameters.filter(({ mode }) => 'obt'.includes(mode))
  const several = members ?? (outputs.length > 1 ? outputs : undefined)
  const isVoid = returns.declared === 'void'
  const columns = isVoid
    ? [virtualColumn(`${id}c0`, 'value', BOOLEAN)]
    : columnsOf(several ?? [{ ...returns, name: 'value' }], `${id}c`, 'column', label, around)
  return { result: virtualTable(id, label, columns), value: several ? undefined : columns[0], isVoid }
}

function tableOf(slot: Slot | undefined, label: string, { tables }: Surroundings): Table | undefined {
  const table = tables.get(slot?.rowOf ?? 0)
  if (table || !slot?.rowOf) return table
  throw refusal(
    label,
    `takes or returns rows of ${slot.declared}, which is not served. Serve it, or use plain values.`,
  )
}

function columnsOf(
  slots: Slot[],
  id: string,
  unnamed: string,
  label: string,
  { types }: Surroundings,
): Column[] {
  const fields = new Namespace()
  return slots.map(({ name, type: oid, declared, isPseudo, rowOf }, index) => {
    const type = types.resolveType(oid, declared)
    // The text of a whole row would show its hidden columns.
    if (isPseudo || rowOf || types.holdsRows(oid))
      throw refusal(
        label,
        `takes or returns ${declared} where the API has no type for it. Wrap it in a function with plain types.`,
      )
    const column = virtualColumn(`${id}${index}`, name ?? `${unnamed}${index + 1}`, type)
    return { ...column, field: fields.claim(camelCase(column.name)) }
  })
}
