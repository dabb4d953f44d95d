import type { Table } from '../../catalog/model.ts'
import { overridden, type Plan } from '../../locking/plan.ts'
import { badInput, unsupportedLock } from '../../support/errors.ts'
import { checkedTimeout, levelOf } from '../../transaction/api/plans.ts'
import type { Claim } from '../../transaction/claim.ts'
import { insert, rowForUpsert, upsert } from '../../transaction/insert.ts'
import { claimForRead, readMany } from '../../transaction/lock-all.ts'
import { type Read, read } from '../../transaction/read.ts'
import { planForExplicitLock } from '../../transaction/rules.ts'
import { withTieBreak } from '../../transaction/selection.ts'
import type { Step } from '../../transaction/step.ts'
import { type Change, change, claimFor } from '../../transaction/write.ts'
import { type Input, parseFilter } from '../arguments/filter.ts'
import { checkGuards } from '../arguments/guards.ts'
import { parseAssignments, parseCount, parseKey, parseNewRow, parseOrder } from '../arguments/values.ts'
import type { Selected } from '../plan/selected.ts'
import { below, rowShape, shapeOf } from '../plan/shape.ts'
import type { TableOperation } from '../schema/roles.ts'
import { ONE_ROW, type Reach, reachOfWrite } from './budget.ts'
import { type Later, queuePage, queueRelations, refuseSkipLocked } from './fetch.ts'
import type { Run } from './run.ts'

/** A generated root field whose arguments have been read and checked. */
export interface Prepared {
  /** The rows that it names by key, to be locked before any field runs. */
  claims: Claim[]
  queue(): Promise<Later<unknown>>
}

interface Call {
  run: Run
  field: Selected
  args: Input
  own: ReturnType<Run['lockOf']>
  plan: Plan
}

export function prepare(run: Run, field: Selected): Prepared | undefined {
  const { role } = field
  if (!role) return undefined
  const args = run.argumentsOf(field)
  run.budget.intake.add(field, args, run.tx.engine.limits)
  const own = run.lockOf(field.locks)
  const call: Call = { run, field, args, own, plan: overridden(run.tx.plan, own ?? {}) }
  checkGuards(field, args, run.variables.values)
  if (role.kind !== 'list' && role.kind !== 'updateMany' && role.kind !== 'deleteMany')
    refuseSkipLocked(run, own, field)
  if (role.kind === 'lockAll') return lockAll(call, role.tables)
  if ('table' in role) return OPERATIONS[role.kind as TableOperation](call, role.table)
  return { claims: [], queue: async () => () => (role.kind === 'begin' ? describeOpened(run) : true) }
}

export function describeOpened({ options: { opened } }: Run): object | undefined {
  return opened && { id: opened.open.id, expiresAt: new Date(Date.now() + opened.idleLimit()) }
}

/** Queues the relations of what the steps return. `many` is absent for a field that gives one row. */
async function withRelations(
  { run, field }: Call,
  table: Table,
  steps: Step[],
  many?: Reach,
): Promise<Later<unknown>> {
  if (many) run.budget.expectValues(field, many)
  const attach = await queueRelations(run, rowShape(table, field), steps, many ?? ONE_ROW)
  return () => {
    attach?.()
    if (!many) return steps[0]?.rows[0] ?? null
    const rows = steps.flatMap((step) => step.rows)
    if (!run.tx.ended) run.budget.showValues(field, rows.length)
    return rows
  }
}

function readByKey(call: Call, table: Table, extra: Partial<Read>): Prepared {
  const { run, field, args, own, plan } = call
  const key = parseKey(table, args.by)
  const request: Read = {
    table,
    columns: rowShape(table, field).columns,
    selection: { key },
    plan,
    origin: field,
    reason: run.reasonFor(own),
    expectVersion: args.expectVersion as string | undefined,
    atCommit: run.options.commits,
    claimed: true,
    ...extra,
  }
  return {
    claims: claimForRead(run.tx, request, [key]),
    queue: async () => withRelations(call, table, [await read(run.tx, request)]),
  }
}

function explicitLock({ run, args, own }: Call): Pick<Read, 'plan' | 'refresh' | 'reason'> {
  const named = levelOf(run.tx.engine.levels, args.mode as string | undefined)
  const fromDirective = own?.named ? own.read : undefined
  if (
    own?.write !== undefined ||
    (named !== undefined && fromDirective !== undefined && named !== fromDirective)
  ) {
    throw unsupportedLock(
      'An explicit lock has one level, for reading and writing. Give it in mode, and not in @lock too.',
    )
  }
  const timeout = checkedTimeout(args.timeout as number | undefined) ?? own?.timeout
  const plan = planForExplicitLock(run.tx.plan, named ?? own?.read, timeout)
  return { plan, refresh: args.refresh === true, reason: 'rule 5: an explicit lock' }
}

function lockAll(call: Call, tables: Map<string, Table>): Prepared {
  const { run, field, args } = call
  const common = { ...explicitLock(call), origin: field, atCommit: run.options.commits }
  const parts = Object.entries(args.rows as Input).flatMap(([name, keys]) => {
    const table = tables.get(name)
    if (!table || !Array.isArray(keys))
      throw badInput(`rows.${name} is null. Give it a list of keys, or leave it out.`)
    const shape = shapeOf(table, below(field.children, name))
    return {
      name,
      shape,
      request: { ...common, table, columns: shape.columns, keys: keys.map((key) => parseKey(table, key)) },
    }
  })
  return {
    claims: parts.flatMap(({ request }) => claimForRead(run.tx, request, request.keys)),
    async queue() {
      const value: Input = Object.fromEntries(field.children.map((child) => [child.field?.name, []]))
      const laters: Later<void>[] = []
      for (const { name, shape, request } of parts) {
        run.tx.expectRows(request.keys.length)
        run.budget.expectValues(field, reachOfWrite(request.keys.length))
        const found = await readMany(run.tx, request)
        const attach = await queueRelations(run, shape, found.steps, reachOfWrite(request.keys.length))
        laters.push(() => {
          attach?.()
          value[name] = found.rows()
        })
      }
      return () => {
        for (const later of laters) later()
        return value
      }
    },
  }
}

function writeOf({ run, field, own, plan }: Call, table: Table) {
  const reason = `its level follows rule 2: ${run.reasonFor(own, true)}`
  return {
    table,
    columns: rowShape(table, field).columns,
    plan,
    origin: field,
    reason,
    looksUp: own !== undefined,
  }
}

function create(call: Call, table: Table, inputs: unknown[], many?: Reach): Prepared {
  const rows = inputs.map((input) => parseNewRow(table, input))
  return {
    claims: [],
    queue: async () =>
      withRelations(call, table, await insert(call.run.tx, writeOf(call, table), rows), many),
  }
}

function changeOf<Kind extends Change['kind']>(
  call: Call,
  table: Table,
  kind: Kind,
  selection: Change['selection'],
): Change & { kind: Kind } {
  const { args } = call
  const assignments = parseAssignments(table, args)
  if (kind === 'update' && assignments.length === 0)
    throw badInput('There is nothing to change. Give set, increment or decrement.')
  return {
    ...writeOf(call, table),
    kind,
    selection,
    assignments,
    require: parseFilter(table, args.require, 'require', true),
    expectVersion: args.expectVersion as string | undefined,
    expectCount: parseCount(args.expectCount, 'expectCount'),
    claimed: selection.key !== undefined,
  }
}

function changeByKey(call: Call, table: Table, kind: 'update' | 'delete'): Prepared {
  const key = parseKey(table, call.args.by)
  const request = changeOf(call, table, kind, { key })
  return {
    claims: [claimFor(request, key)],
    queue: async () => withRelations(call, table, await change(call.run.tx, request)),
  }
}

function changeMany(call: Call, table: Table, kind: 'update' | 'delete'): Prepared {
  const { run, args, own } = call
  const limit = parseCount(args.first, 'first')
  const order = withTieBreak(table, parseOrder(table, args.orderBy))
  const request = changeOf(call, table, kind, {
    where: parseFilter(table, args.where, 'where', true),
    order,
    limit,
  })
  request.skipLocked = own?.skipLocked ?? run.options.lock?.skipLocked
  run.skipped = true
  return {
    claims: [],
    queue: async () => withRelations(call, table, await change(run.tx, request), reachOfWrite(limit)),
  }
}

const OPERATIONS: Record<TableOperation, (call: Call, table: Table) => Prepared> = {
  find: (call, table) => readByKey(call, table, {}),
  list: ({ run, field, own, plan }, table) => ({
    claims: [],
    async queue() {
      const common = { table, plan, origin: field, reason: run.reasonFor(own), atCommit: run.options.commits }
      const pages = await queuePage(run, field, common, own, undefined, ONE_ROW)
      return () => {
        const page = pages()('')
        if (!run.tx.ended) run.budget.showValues(field, page.nodes.length)
        return page
      }
    },
  }),
  lock: (call, table) =>
    readByKey(call, table, {
      ...explicitLock(call),
      mustFind: true,
      require: parseFilter(table, call.args.require, 'require', true),
    }),
  create: (call, table) => create(call, table, [call.args.input]),
  createMany(call, table) {
    const inputs = call.args.input as unknown[]
    return create(call, table, inputs, reachOfWrite(inputs.length))
  },
  upsert(call, table) {
    const key = parseKey(table, call.args.by)
    const row = rowForUpsert(key, parseNewRow(table, call.args.create))
    const request = changeOf(call, table, 'upsert', { key })
    return {
      claims: [claimFor(request, key)],
      queue: async () => withRelations(call, table, await upsert(call.run.tx, request, key, row)),
    }
  },
  update: (call, table) => changeByKey(call, table, 'update'),
  delete: (call, table) => changeByKey(call, table, 'delete'),
  updateMany: (call, table) => changeMany(call, table, 'update'),
  deleteMany: (call, table) => changeMany(call, table, 'delete'),
}
