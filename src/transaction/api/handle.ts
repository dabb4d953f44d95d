import { is } from 'drizzle-orm'
import { PgTable } from 'drizzle-orm/pg-core'
import type { PostgresJsDatabase } from 'drizzle-orm/postgres-js'
import { type Column, hasKey, type Table } from '../../catalog/model.ts'
import type { Assignment, Sort } from '../../database/sql/spec.ts'
import { Bound } from '../../database/sql/statement.ts'
import { NONE } from '../../locking/manager.ts'
import { overridden, type Plan } from '../../locking/plan.ts'
import { badInput, MisuseError, unsupportedLock } from '../../support/errors.ts'
import { groupBy } from '../../support/group-by.ts'
import { claimRows } from '../claim.ts'
import type { Engine } from '../engine.ts'
import { notFound } from '../failures.ts'
import { insert } from '../insert.ts'
import { claimForRead, readMany } from '../lock-all.ts'
import { checkSkipLocked, loadColumns, type Read, read } from '../read.ts'
import { keyOf, type Row, type RowKey, withKey } from '../row.ts'
import { planForExplicitLock } from '../rules.ts'
import { withTieBreak } from '../selection.ts'
import type { Origin, Step } from '../step.ts'
import type { Transaction as Running } from '../transaction.ts'
import { change } from '../write.ts'
import { type Binding, bindingOf, sourceOf } from './binding.ts'
import { databaseOf } from './db.ts'
import { checkedTimeout, fetchPlanOver, levelOf, partialPlan } from './plans.ts'
import type {
  FetchPlan,
  FindOptions,
  LockOptions,
  PlanOptions,
  QueryOptions,
  Transaction,
  WriteOptions,
} from './types.ts'

type Values = Record<string, unknown>

export interface HandleOptions {
  /** A plan of its own, as a client's `@lock` gives a custom field. Otherwise the transaction's. */
  plan?: Plan
  skipLocked?: boolean | undefined
  origin?: Origin
  forManager?: boolean
  /** False once the request that it was made for is over, although the transaction may go on. */
  isLive?(): boolean
}

/** The `tx` of user code. Each call queues the same steps as a generated field would, and sends them. */
class Handle {
  readonly fetchPlan: FetchPlan
  readonly #tx: Running
  readonly #plan: Plan
  readonly #options: HandleOptions
  #db: PostgresJsDatabase | undefined

  constructor(tx: Running, options: HandleOptions) {
    this.#tx = tx
    this.#plan = options.plan ?? tx.plan
    this.#options = options
    this.fetchPlan = fetchPlanOver(this.#plan, tx.engine.levels, () => this.#running)
  }

  get #running(): Running {
    if (this.#options.isLive?.() === false)
      throw new MisuseError('The request that this tx belongs to has ended.')
    this.#tx.requireUsable()
    return this.#tx
  }

  get db(): PostgresJsDatabase {
    this.#db ??= databaseOf(this.#tx, this.#plan, Boolean(this.#options.forManager), () => this.#running)
    return this.#db
  }

  async find(table: PgTable, key: Values, options: FindOptions<string> = {}): Promise<Values | undefined> {
    const binding = this.#bind(table)
    const [row] = await this.#read(binding, {
      selection: { key: binding.key(key) },
      ...this.#lookUp(binding, options),
    })
    return row && binding.expose(row)
  }

  async get(table: PgTable, key: Values, options?: FindOptions<string>): Promise<Values> {
    const found = await this.find(table, key, options)
    if (found) return found
    throw notFound(this.#bind(table).table, this.#bind(table).key(key))
  }

  async query(table: PgTable, options: QueryOptions<PgTable, string> = {}): Promise<Values[]> {
    const binding = this.#bind(table)
    const { where, orderBy = [], limit, skipLocked = this.#options.skipLocked } = options
    if (limit !== undefined && !(Number.isSafeInteger(limit) && limit >= 0))
      throw badInput('limit must be a whole number, 0 or more.')
    const sorts = orderBy
      .flatMap((each) => Object.entries(each))
      .map(([name, direction]): Sort => {
        if (direction !== 'asc' && direction !== 'desc')
          throw new MisuseError(`orderBy.${name} must be 'asc' or 'desc'.`)
        return { column: binding.property(name).column, descending: direction === 'desc' }
      })
    const lookUp = this.#lookUp(binding, options)
    if (skipLocked) checkSkipLocked(this.#tx, lookUp.plan)
    const selection = {
      where: where && { op: 'drizzle' as const, sql: where },
      order: withTieBreak(binding.table, sorts),
      limit,
    }
    const rows = await this.#read(binding, { ...lookUp, selection, skipLocked, capped: true })
    return rows.map((row) => binding.expose(row))
  }

  async load(object: object, names: readonly string[]): Promise<Values> {
    const { row, binding } = this.#source(object)
    return binding.expose(await loadColumns(this.#running, row, binding.columns(names), this.#plan))
  }

  refresh(object: object, options: PlanOptions = {}): Promise<Values> {
    return this.#readAgain(object, (binding) => ({ ...this.#lookUp(binding, options), refresh: true }))
  }

  async insert(table: PgTable, values: Values | Values[]): Promise<Values | Values[] | undefined> {
    const binding = this.#bind(table)
    const rows = [values].flat().map((each) => binding.cells(each, 'insert'))
    const steps = await insert(
      this.#running,
      { ...this.#common(keyed(binding)), plan: { ...this.#plan } },
      rows,
    )
    const inserted = (await this.#answers(steps)).map((row) => binding.expose(row))
    return Array.isArray(values) ? inserted : inserted[0]
  }

  async update(object: object, values: Values, options: WriteOptions = {}): Promise<Values> {
    const cells = [...this.#source(object).binding.cells(values, 'update')]
    const assignments = cells.map(
      ([column, cell]): Assignment => ({ column, op: 'set', value: new Bound(cell) }),
    )
    return this.#change('update', object, assignments, options)
  }

  delete(object: object, options: WriteOptions = {}): Promise<Values> {
    return this.#change('delete', object, [], options)
  }

  async lock(subject: object, second?: Values | LockOptions, third?: LockOptions): Promise<Values> {
    const options: LockOptions = (is(subject, PgTable) ? third : second) ?? {}
    const request = {
      plan: this.#explicit(options),
      refresh: options.refresh,
      expectVersion: options.expectVersion?.toString(),
    }
    if (!is(subject, PgTable)) return this.#readAgain(subject, () => request)
    const binding = this.#bind(subject)
    return this.#one(
      binding,
      await this.#read(binding, {
        ...request,
        selection: { key: binding.key({ ...second }) },
        mustFind: true,
      }),
    )
  }

  async lockAll(
    subject: PgTable | object[],
    second?: Values[] | LockOptions,
    third?: LockOptions,
  ): Promise<Values[]> {
    const tx = this.#running
    const options = (Array.isArray(second) ? third : second) ?? {}
    const named: { binding: Binding; key: RowKey }[] = Array.isArray(subject)
      ? subject
          .map((object) => this.#source(object))
          .map(({ row, binding }) => ({ binding, key: keyOf(row) }))
      : (Array.isArray(second) ? second : []).map((key) => ({
          binding: this.#bind(subject),
          key: this.#bind(subject).key(key),
        }))
    const plan = this.#explicit(options)
    const requests = [...groupBy(named, ({ binding }) => binding)].map(([binding, group]) => {
      return {
        binding,
        request: {
          ...this.#common(binding),
          plan,
          refresh: options.refresh,
          keys: group.map(({ key }) => key),
        },
      }
    })
    tx.requireWritable('A lock')
    await claimRows(
      tx,
      requests.flatMap(({ request }) => claimForRead(tx, request, request.keys)),
    )
    const reads = []
    for (const { binding, request } of requests) reads.push({ binding, found: await readMany(tx, request) })
    await tx.send()
    const rows = new Map(reads.map(({ binding, found }) => [binding, found.rows().reverse()]))
    return named.map(({ binding }) => this.#one(binding, [rows.get(binding)?.pop()]))
  }

  getLockMode(object: object): string {
    const { memory, engine } = this.#running
    return engine.levels.nameOf(memory.peek(this.#source(object).row)?.level ?? NONE)
  }

  afterCommit(hook: () => unknown): void {
    this.#running.requireWritable('afterCommit')
    this.#tx.afterCommit.push(hook)
  }

  #bind(table: PgTable): Binding {
    if (!is(table, PgTable)) throw new MisuseError('The first argument must be a Drizzle table.')
    return bindingOf(this.#running.engine.catalog, table)
  }

  #source(object: object): { row: Row; binding: Binding } {
    const source = sourceOf(this.#running.engine.catalog, object)
    keyed(source.binding)
    return source
  }

  #common(
    binding: Binding,
    names?: readonly string[],
  ): { table: Table; columns: Column[]; origin: Origin | undefined; reason: string } {
    const { table } = binding
    return {
      table,
      columns: withKey(table, binding.columns(names)),
      origin: this.#options.origin,
      reason: 'asked for through tx',
    }
  }

  #lookUp(binding: Binding, options: FindOptions<string>): Pick<Read, 'plan' | 'columns'> {
    const own = partialPlan(this.#tx.engine.levels, options)
    if (own.read && !hasKey(binding.table))
      throw unsupportedLock(`${binding.table.label} has no key, so it cannot be locked.`)
    return { plan: overridden(this.#plan, own), columns: this.#common(binding, options.columns).columns }
  }

  #explicit({ mode, timeout }: LockOptions): Plan {
    return planForExplicitLock(this.#plan, levelOf(this.#tx.engine.levels, mode), checkedTimeout(timeout))
  }

  async #answers(steps: Step[]): Promise<Row[]> {
    await this.#tx.send()
    return steps.flatMap((step) => step.rows)
  }

  async #read(binding: Binding, request: Partial<Read> & Pick<Read, 'plan' | 'selection'>): Promise<Row[]> {
    // Whoever gets the row may show its version.
    if (this.#tx.readOnly) this.#tx.versionsShown.add(binding.table)
    return this.#answers([await read(this.#running, { ...this.#common(binding), ...request })])
  }

  async #readAgain(
    object: object,
    request: (binding: Binding) => Partial<Read> & Pick<Read, 'plan'>,
  ): Promise<Values> {
    const { row, binding } = this.#source(object)
    return this.#one(
      binding,
      await this.#read(binding, { ...request(binding), selection: { key: keyOf(row) }, mustFind: true }),
    )
  }

  async #change(
    kind: 'update' | 'delete',
    object: object,
    assignments: Assignment[],
    options: WriteOptions,
  ): Promise<Values> {
    const tx = this.#running
    const { row, binding } = this.#source(object)
    // A row from an earlier transaction brings the version at which it was read.
    const detached = row.remembered === undefined || tx.memory.peek(row) !== row.remembered
    const expectVersion = options.expectVersion?.toString() ?? (detached ? row.version : undefined)
    const plan = overridden(this.#plan, { timeout: checkedTimeout(options.timeout) })
    const request = {
      ...this.#common(binding),
      kind,
      plan,
      selection: { key: keyOf(row) },
      assignments,
      expectVersion,
    }
    return this.#one(binding, await this.#answers([await change(tx, request)]))
  }

  #one(binding: Binding, [row]: (Row | undefined)[]): Values {
    if (!row) throw notFound(binding.table, undefined)
    return binding.expose(row)
  }
}

function keyed(binding: Binding): Binding {
  if (hasKey(binding.table)) return binding
  throw new MisuseError(
    `${binding.table.label} has no key, so its rows can only be read. Use tx.db to write it.`,
  )
}

export function handleOf(tx: Running, options: HandleOptions = {}): Transaction {
  // The class works on plain objects. The interface adds the types that Drizzle's tables give them.
  return new Handle(tx, options) satisfies Record<keyof Transaction, unknown> as unknown as Transaction
}

/** A lock manager's `tx` has a plan that locks nothing, and waits as long as the lock in question may. */
export const managerHandleOf: Engine['handleFor'] = (tx) => {
  const plan = { read: NONE, write: NONE, timeout: tx.plan.timeout }
  return {
    handle: handleOf(tx, { plan, forManager: true }),
    setTimeout(timeout) {
      plan.timeout = timeout
    },
  }
}
