import { post } from '../client.ts'
import type { ColumnFacts, TableFacts } from '../facts.ts'

const MOST_TRIED = 8
const MOST_SHOWN = 4

/** A table, with one of its rows if the caller can read any. */
export interface Sample {
  table: TableFacts
  row: Record<string, unknown> | undefined
}

/** A few of a table's columns, as a selection. */
export function shown({ columns }: TableFacts): string {
  const few = columns.filter(({ simple }) => simple).slice(0, MOST_SHOWN)
  return few.map(({ field }) => field).join(' ') || '__typename'
}

/** The pieces of an operation that passes the row's values for these columns as variables. */
export function bind({ row }: Sample, columns: ColumnFacts[]) {
  return {
    declared: columns.map(({ field, type }) => `$${field}: ${type}!`).join(', '),
    object: `{${columns.map(({ field }) => `${field}: $${field}`).join(', ')}}`,
    variables: Object.fromEntries(columns.map(({ field }) => [field, row?.[field]])),
  }
}

/** The same for the row's key. `by` is the argument that names the row, and `where` a filter for it. */
export function bindKey(sample: Sample) {
  const { key, columns } = sample.table
  if (!key || !sample.row) return undefined
  const { declared, object, variables } = bind(
    sample,
    columns.filter(({ field }) => key.columns.includes(field)),
  )
  const tests = key.columns.map((field) => `${field.replace(/^(and|or|not)$/, '$1_')}: {eq: $${field}}`)
  const by = key.columns.length > 1 ? `{${key.field}: ${object}}` : object
  return { declared, variables, by, where: `{${tests.join(', ')}}` }
}

export async function sampleOf(table: TableFacts): Promise<Sample> {
  const wanted = table.columns.filter(({ field, required }) => required || table.key?.columns.includes(field))
  const selection = [...wanted.map(({ field }) => field), table.key ? '_version' : '__typename'].join(' ')
  const { data } = await post<{ page: { nodes: Record<string, unknown>[] } }>({
    query: `query Sample { page: ${table.fields.list}(first: 1) { nodes { ${selection} } } }`,
  })
  return { table, row: data?.page.nodes[0] }
}

function promiseOf({ key, fields, columns, relations }: TableFacts): number {
  const counts = columns.some(({ changeable, numeric }) => changeable && numeric)
  return (key ? 8 : 0) + (fields.update ? 4 : 0) + (counts ? 2 : 0) + (relations.length > 0 ? 1 : 0)
}

/** The table that can show the most features, among those that have a row. */
export async function suitableSample(tables: TableFacts[]): Promise<Sample | undefined> {
  let first: Sample | undefined
  for (const table of tables.toSorted((a, b) => promiseOf(b) - promiseOf(a)).slice(0, MOST_TRIED)) {
    const sample = await sampleOf(table)
    if (sample.row) return sample
    first ??= sample
  }
  return first
}
