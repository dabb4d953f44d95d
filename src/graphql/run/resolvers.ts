import { type GraphQLResolveInfo, responsePathAsArray } from 'graphql'
import type { Relation, Table } from '../../catalog/model.ts'
import { decode } from '../../catalog/values.ts'
import { MisuseError } from '../../support/errors.ts'
import { bindingOf } from '../../transaction/api/binding.ts'
import { loadColumns } from '../../transaction/read.ts'
import { Row } from '../../transaction/row.ts'
import { type Selected, Selector } from '../plan/selected.ts'
import type { Role } from '../schema/roles.ts'
import { reachOfWrite } from './budget.ts'
import { relatedValue } from './complete.ts'
import { queueRelation } from './fetch.ts'
import { RUN, type Run } from './run.ts'
import { columnsBehind } from './shown-versions.ts'

/** The resolvers of generated fields. They run only beside custom fields, and mostly find their work done. */

type Resolver = (source: object, args: unknown, context: { [RUN]?: Run }, info: GraphQLResolveInfo) => unknown

export function resolverFor(role: Role): Resolver {
  return (source, _args, context, info) => {
    const run = context[RUN]
    if (!run?.live) throw new MisuseError("A generated field can only run inside its gateway's own request.")
    if (role.kind === 'part') return Reflect.get(source, info.fieldName)
    if (
      role.kind !== 'column' &&
      role.kind !== 'relation' &&
      role.kind !== 'version' &&
      role.kind !== 'lockMode'
    ) {
      if (info.path.prev)
        throw new MisuseError(`${info.fieldName} can only be a root field of the operation.`)
      return run.values.get(String(info.path.key))
    }
    const row = rowOf(run, role.table, source)
    if (role.kind === 'relation') return related(run, row, role.relation, info)
    if (role.kind === 'column') {
      const cell = row.cell(role.column)
      if (cell !== undefined) return decode(role.column, cell)
      return completed(run, row).then((whole) => decode(role.column, whole.cell(role.column) ?? null))
    }
    if (role.kind === 'lockMode')
      return run.tx.engine.levels.nameOf(
        source instanceof Row ? row.level : (run.tx.memory.peek(row)?.level ?? 0),
      )
    return shownVersion(run, row, info)
  }
}

function rowOf(run: Run, table: Table, source: object): Row {
  return source instanceof Row ? source : bindingOf(run.tx.engine.catalog, table).rowOf(source)
}

function shownVersion(run: Run, row: Row, info: GraphQLResolveInfo): string {
  if (row.cells[0] === null)
    throw new MisuseError('_version is known only for a row that tx returned. Return that row, not a copy.')
  const path = responsePathAsArray(info.path)
  const above = path.slice(0, -1)
  let fields = [...run.operation.tree(run.variables.values).byKey.values()]
  for (const key of above.filter((each) => typeof each === 'string'))
    fields = fields.flatMap((field) => (field.key === key ? field.children : []))
  fields = fields.filter(({ parent }) => parent === info.parentType)
  run.tx.shown.add(row.table, columnsBehind(fields, row), [], [row])
  const holder = () => above.reduce((object, key) => object?.[key] as typeof object, run.data)
  run.versions.note({ row, root: path[0], fields, holder })
  return row.version
}

const completions = new WeakMap<Row, Promise<Row>>()

/** A row that user code loaded in part, with the rest of its columns. */
function completed(run: Run, row: Row): Promise<Row> {
  const { table } = row
  if (table.key.length === 0 || table.key.some((column, index) => row.columns[index] !== column)) {
    throw new MisuseError(
      `A resolver returned an object without the columns of ${table.label}. Return a row that tx gave.`,
    )
  }
  const missing = table.columns.filter((column) => !column.hidden && row.cell(column) === undefined)
  const completion = completions.get(row) ?? loadColumns(run.tx, row, missing, run.tx.plan)
  completions.set(row, completion)
  return completion
}

/** A relation of a row from user code is loaded for all the rows of its list at once, and is never cached. */
function related(run: Run, row: Row, relation: Relation, info: GraphQLResolveInfo): unknown {
  const nodes = info.fieldNodes
  for (const field of row.remembered && run.tx.memory.peek(row) !== row.remembered
    ? []
    : (row.related?.keys() ?? [])) {
    const selected = field as Selected
    const same =
      selected.nodes.every((node) => nodes.includes(node)) &&
      nodes.every((node) => selected.nodes.includes(node))
    if (same) return relatedValue(run, row, selected)
  }
  if (relation.from.some((column) => row.cell(column) === undefined && !column.hidden)) {
    return completed(run, row).then((whole) => related(run, whole, relation, info))
  }
  let batch = run.loading.get(nodes)
  if (!batch) {
    const rows: Row[] = []
    batch = { rows, loaded: endOfTick().then(() => load(run, rows, relation, info)) }
    run.loading.set(nodes, batch)
  }
  // A copy, so that a row which user code returns again is looked up again.
  const parent = new Row(row.table, row.columns, row.cells)
  batch.rows.push(parent)
  return batch.loaded.then((field) => relatedValue(run, parent, field))
}

function endOfTick(): Promise<void> {
  return new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)))
}

async function load(run: Run, rows: Row[], relation: Relation, info: GraphQLResolveInfo): Promise<Selected> {
  run.loading.delete(info.fieldNodes)
  const path = responsePathAsArray(info.path.prev).filter((key) => typeof key === 'string')
  const field = new Selector(run.operation.scope(run.variables.values)).field(
    info.parentType,
    [...info.fieldNodes],
    path,
  )
  const values = rows.map((row) => relation.from.map((column) => row.cell(column) ?? null))
  const attach = await queueRelation(run, field, relation, { values }, reachOfWrite(rows.length))
  await run.tx.send()
  attach(rows)
  return field
}
