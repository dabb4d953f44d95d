import type { ExecutionArgs } from 'graphql'
import type { Caller } from '../../transaction/lifecycle/open.ts'
import { Planner } from '../../transaction/plan/planner.ts'
import type { Row } from '../../transaction/rows/row.ts'
import type { Transaction } from '../../transaction/run/transaction.ts'
import type { Frame } from '../../transaction/send/job.ts'
import type { Binder, Variables } from '../arguments/binder.ts'
import { Budget } from '../arguments/budget.ts'
import type { SentVariables } from '../arguments/variables.ts'
import type { PlanCache } from '../plan/cache.ts'
import { type Context, contextOf, type SegmentSource } from '../plan/context.ts'
import type { Operation } from '../plan/operation.ts'
import { type Outline, outlineFor } from '../plan/outline.ts'
import { objectCompleter, type Replying } from '../plan/reply.ts'
import type { Selected } from '../plan/selected.ts'
import { widthOf } from '../plan/shape.ts'
import { Exports } from './exports.ts'
import { redact } from './redact.ts'
import { ShownVersions } from './shown-versions.ts'
import { Page } from './values.ts'

/** A GraphQL request, free of the server that it came through. */
export interface Request {
  operation: Operation
  variables: Variables
  caller: Caller
  transactionId?: string | undefined
  idempotencyKey?: string | undefined
  /** The client asks for a trace. */
  traced?: boolean | undefined
  /** The server lets this client have one. */
  mayTrace?: boolean | undefined
  /** GraphQL's executor, with the request's context. Only fields that are not generated need it. */
  execute(args: Pick<ExecutionArgs, 'document' | 'variableValues'>, extend: object): unknown
  /** Registers a listener for the client going away. */
  onDisconnect(listener: () => void): void
}

export interface RunOptions {
  request: Request
  plans: PlanCache<Outline>
  tx: Transaction
  variables: SentVariables
  /** This request ends with a commit. */
  commits: boolean
  /** A query's is made as it runs. */
  outline?: Outline
  /** An earlier request of its transaction had `secrets`. */
  inheritsSecrets?: boolean | undefined
  /** The value of `beginTransaction`. */
  describeOpened?: (() => object) | undefined
}

/** What a request has to keep from its caller. */
export interface Secrets {
  fields: Selected[]
  /** An earlier request of its transaction has met a secret row, which any field may meet again. */
  inherited: boolean
}

/** The key under which resolvers find the run in their context. */
export const RUN = Symbol('lockgate run')

/** One attempt at one request. */
export class Run implements Replying {
  readonly options: RunOptions
  readonly operation: Operation
  readonly tx: Transaction
  readonly variables: Exports
  readonly budget: Budget
  readonly versions = new ShownVersions()
  readonly data: Record<string, unknown>
  /** The values of generated root fields, by their key in the reply. */
  readonly values = new Map<string, unknown>()
  /** Relations of rows from custom resolvers, gathered until the end of the tick. */
  loading: Map<object, { rows: Row[]; loaded: Promise<Selected> }> | undefined
  #repeatable = true
  #live = true
  #outline: Outline | undefined
  #earlier: Outline | undefined

  constructor(options: RunOptions) {
    this.options = options
    this.operation = options.request.operation
    this.tx = options.tx
    this.variables = new Exports(this.operation, options.variables)
    this.budget = new Budget(options.tx.engine.limits)
    this.#outline = options.outline
    this.data = this.operation.aliasesProto ? Object.create(null) : {}
  }

  /** No custom resolver has run that is not declared safe to repeat. */
  get repeatable(): boolean {
    return this.#repeatable
  }

  /** False once the attempt is over, although a resolver of it may still be running. */
  get live(): boolean {
    return this.#live
  }

  /** Call it before code of a user's own that must not run twice. */
  forbidRepeat(): void {
    this.#repeatable = false
    // To queue for a row would let go of the idempotency key, and a copy could then run that code again.
    if (this.options.request.idempotencyKey !== undefined) this.tx.onRestart(false)
  }

  end(): void {
    this.#live = false
  }

  get outline(): Outline {
    this.#outline ??= outlineFor(
      this.options.plans,
      this.operation,
      this.variables.values,
      this.tx.engine.levels,
    )
    return this.#outline
  }

  /** Takes the exports of some root fields. They may decide a `@skip` or an `@include`. */
  export(fields: Selected[]): void {
    this.variables.export(fields, this.data)
    this.#earlier = this.#outline
    this.#outline = undefined
  }

  /** What a plan reads of this request, as things stand. */
  sourceFor(frame: Frame, variables = this.variables.values): SegmentSource {
    const {
      optimistic,
      fetchPlan: { read, write, timeout },
    } = this.tx
    const situation = `${optimistic} ${this.options.commits} ${read} ${write} ${timeout}`
    return { variables, budget: this.budget, situation, frame }
  }

  contextFor(binder: Binder<SegmentSource>, fields: Selected[]): Context {
    const { tx, operation, outline, options } = this
    return contextOf(
      {
        planner: new Planner(tx.engine, tx),
        binder,
        schema: operation.schema,
        lock: outline.lock,
        commits: options.commits,
        variables: operation.variables,
        isLent: operation.isLent,
        catalog: tx.engine.catalog,
      },
      fields,
    )
  }

  /** A relation that was loaded with its row. Undefined if it was not. */
  related(row: Row, field: Selected): unknown {
    const value = row.related?.get(field)
    if (!value || this.tx.ended) return value
    const rows = value instanceof Page ? value.nodes.length : Array.isArray(value) ? value.length : 1
    this.budget.show(rows)
    this.countValues(field, rows)
    return value
  }

  countValues(field: Selected, rows: number): void {
    // After the commit it is too late to refuse, so a request that could be refused commits later.
    if (!this.tx.ended) this.budget.showValues(widthOf(field), rows)
  }

  lockMode(row: Row): string {
    return this.tx.engine.levels.nameOf(row.level)
  }

  showsVersion(row: Row, fields: Selected[], object: Record<string, unknown>): void {
    if (row.state) this.versions.note({ row, root: fields[0]?.path[0], fields, holder: () => object })
  }

  /** `data` as the client may see it. Call it last, as it changes `data`. */
  shown<Data>(data: Data): Data {
    const outline = this.#outline ?? this.#earlier
    if (outline?.redacts) redact([...outline.byKey.values()], data)
    return data
  }

  /** Undefined unless some of what it finds is to be kept from the caller. */
  get secrets(): Secrets | undefined {
    const outline = this.#outline ?? this.#earlier
    const { inheritsSecrets: inherited = false } = this.options
    return inherited || (this.operation.named && outline?.redacts)
      ? { fields: [...(outline?.byKey.values() ?? [])], inherited }
      : undefined
  }

  /** Call it once the request's last statements have answered. */
  correctVersions(): void {
    this.versions.correct((fields, row) => objectCompleter(fields)(row, this) as object)
  }
}
