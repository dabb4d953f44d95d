import { type GraphQLResolveInfo, responsePathAsArray } from 'graphql'
import type { Column, Table } from '../../catalog/model.ts'
import { decode } from '../../catalog/values.ts'
import { MisuseError } from '../../support/errors.ts'
import { bindingOf } from '../../transaction/api/binding.ts'
import { loadColumns } from '../../transaction/api/reads.ts'
import { fixed } from '../../transaction/plan/steps.ts'
import { Row } from '../../transaction/rows/row.ts'
import { Frame } from '../../transaction/send/job.ts'
import { Binder } from '../arguments/binder.ts'
import { reachOf } from '../arguments/budget.ts'
import { planComputedFor, planRelated } from '../plan/relations.ts'
import { idOf, type Selected } from '../plan/selected.ts'
import { isInline } from '../plan/shape.ts'
import type { Role } from '../schema/roles.ts'
import { RUN, type Run } from './run.ts'
import { columnsBehind } from './shown-versions.ts'
import { attach } from './values.ts'

/** The resolvers of generated fields. They run only beside custom fields, and mostly find their work done. */

type Resolver = (source: object, args: unknown, context: { [RUN]?: Run }, info: GraphQLResolveInfo) => unknown

export function resolverFor(role: Role): Resolver {
  return (source, _args, context, info) => {
    const run = context[RUN]
    if (!run?.live) throw new MisuseError("A generated field can only run inside its gateway's own request.")
    switch (role.kind) {
      case 'part':
        return Reflect.get(source, info.fieldName)
      case 'aggregate':
        return Reflect.get(source, 'totals')
      case 'statistics':
        return source
      case 'statistic':
      case 'expression':
        return computedValue(source as Row, info)
      case 'relation':
        return related(run, rowOf(run, role.table, source), role.relation.from, info)
      case 'computed':
        if (role.table.virtual) return rootValue(run, source, info)
        return source instanceof Row
          ? source
          : related(run, rowOf(run, role.table, source), role.table.key, info)
      case 'function': {
        const { owner } = role.called
        if (!owner) return rootValue(run, source, info)
        const resultOf = (row: unknown) =>
          row instanceof Row
            ? isInline(role.called)
              ? computedValue(row, info)
              : related(run, row, [], info)
            : null
        if (source instanceof Row) return resultOf(source)
        return Promise.resolve(related(run, rowOf(run, owner, source), owner.key, info)).then(resultOf)
      }
      case 'column': {
        const row = rowOf(run, role.table, source)
        const cell = row.cell(role.column)
        if (cell !== undefined) return decode(role.column, cell)
        return completed(run, row).then((whole) => decode(role.column, whole.cell(role.column) ?? null))
      }
      case 'lockMode': {
        const row = rowOf(run, role.table, source)
        return run.tx.engine.levels.nameOf(
          source instanceof Row ? row.level : (run.tx.stateOf(row)?.level ?? 0),
        )
      }
      case 'version':
        return shownVersion(run, rowOf(run, role.table, source), info)
      default:
        return rootValue(run, source, info)
    }
  }
}

function rootValue(run: Run, source: object, { path, fieldName }: GraphQLResolveInfo): unknown {
  const values = path.prev ? source : run.values
  if (values instanceof Map) return values.get(String(path.key))
  throw new MisuseError(`${fieldName} can only be a root field of the operation.`)
}

const keysOf = (path: GraphQLResolveInfo['path'] | undefined) =>
  responsePathAsArray(path).filter((key) => typeof key === 'string')

const computedValue = (row: Row, { path }: GraphQLResolveInfo) => row.computed(idOf({ path: keysOf(path) }))

function rowOf(run: Run, table: Table, source: object): Row {
  return source instanceof Row ? source : bindingOf(run.tx.engine.catalog, table).rowOf(source)
}

function shownVersion(run: Run, row: Row, info: GraphQLResolveInfo): string {
  if (row.cells[0] === null)
    throw new MisuseError('_version is known only for a row that tx returned. Return that row, not a copy.')
  const path = responsePathAsArray(info.path)
  const above = path.slice(0, -1)
  let fields = [...run.outline.byKey.values()]
  for (const key of above.filter((each) => typeof each === 'string'))
    fields = fields.flatMap((field) => (field.key === key ? field.children : []))
  fields = fields.filter(({ parent }) => parent === info.parentType)
  run.tx.show(row.table, columnsBehind(fields, row), [row])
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
  const completion = completions.get(row) ?? loadColumns({ tx: run.tx, plan: run.tx.fetchPlan }, row, missing)
  completions.set(row, completion)
  return completion
}

/** A relation or a computed value of a row from user code is loaded for all the rows of its list at once, and is never cached. */
function related(run: Run, row: Row, from: Column[], info: GraphQLResolveInfo): unknown {
  const nodes = info.fieldNodes
  for (const field of row.state && run.tx.stateOf(row) !== row.state ? [] : (row.related?.keys() ?? [])) {
    const selected = field as Selected
    const same =
      selected.nodes.every((node) => nodes.includes(node)) &&
      nodes.every((node) => selected.nodes.includes(node))
    if (same) return run.related(row, selected)
  }
  if (from.length === 0)
    throw new MisuseError(
      `${row.table.label} has no key, so nothing can be computed for a row that a resolver returned.`,
    )
  if (from.some((column) => row.cell(column) === undefined && !column.hidden)) {
    return completed(run, row).then((whole) => related(run, whole, from, info))
  }
  run.loading ??= new Map()
  let batch = run.loading.get(nodes)
  if (!batch) {
    const rows: Row[] = []
    batch = { rows, loaded: endOfTick().then(() => load(run, rows, from, info)) }
    run.loading.set(nodes, batch)
  }
  // A copy, so that a row which user code returns again is looked up again.
  const parent = new Row(row.table, row.columns, row.cells)
  batch.rows.push(parent)
  return batch.loaded.then((field) => run.related(parent, field))
}

function endOfTick(): Promise<void> {
  return new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)))
}

async function load(run: Run, rows: Row[], from: Column[], info: GraphQLResolveInfo): Promise<Selected> {
  run.loading?.delete(info.fieldNodes)
  const field = run.operation
    .selector(run.variables.values)
    .field(info.parentType, [...info.fieldNodes], keysOf(info.path.prev))
  const values = rows.map((row) => from.map((column) => row.cell(column) ?? null))
  const frame = new Frame()
  const context = run.contextFor(new Binder(run.sourceFor(frame), frame.values), [field])
  const [above, reach] = [{ rows: fixed(values) }, fixed(reachOf(rows.length))]
  const related =
    field.role?.kind === 'relation'
      ? planRelated(context, field, above, reach)
      : planComputedFor(context, (rows[0] as Row).table, field, above, reach)
  await run.tx.run(context.planner.steps, frame)
  await run.tx.send()
  attach(frame, related, rows)
  return field
}
