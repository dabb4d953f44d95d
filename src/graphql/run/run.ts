import { type DirectiveNode, type ExecutionArgs, getArgumentValues } from 'graphql'
import type { Caller, OpenTransaction } from '../../transaction/open.ts'
import type { Row } from '../../transaction/row.ts'
import type { Transaction } from '../../transaction/transaction.ts'
import type { Input } from '../arguments/filter.ts'
import { type Lock, mergeFieldLocks, parseLock } from '../arguments/lock.ts'
import type { Operation } from '../plan/operation.ts'
import type { Selected, Variables } from '../plan/selected.ts'
import { Bindings } from './bindings.ts'
import { Budget } from './budget.ts'
import { ShownVersions } from './shown-versions.ts'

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
  tx: Transaction
  variables: { raw: Variables; coerced: Variables }
  /** This request ends with a commit. */
  commits: boolean
  /** The operation's `@lock`. */
  lock?: Lock | undefined
  /** The transaction that it begins, and when that would idle out. */
  opened?: { open: OpenTransaction; idleLimit(): number } | undefined
}

/** The key under which resolvers find the run in their context. */
export const RUN = Symbol('lockgate run')

/** One attempt at one request. */
export class Run {
  readonly options: RunOptions
  readonly operation: Operation
  readonly tx: Transaction
  readonly variables: Bindings
  readonly budget: Budget
  readonly versions = new ShownVersions()
  readonly data: Record<string, unknown> = Object.create(null)
  /** The values of generated root fields, by their key in the reply. */
  readonly values = new Map<string, unknown>()
  /** Relations of rows from custom resolvers, gathered until the end of the tick. */
  readonly loading = new Map<object, { rows: Row[]; loaded: Promise<Selected> }>()
  /** No custom resolver has run that is not declared safe to repeat. */
  repeatable = true
  /** Something has used the operation's `skipLocked`. */
  skipped = false
  live = true

  constructor(options: RunOptions) {
    this.options = options
    this.operation = options.request.operation
    this.tx = options.tx
    this.variables = new Bindings(this.operation, options.variables)
    this.budget = new Budget(options.tx.engine.limits.rowsPerTransaction)
  }

  argumentsOf({ field, nodes: [node] }: Selected): Input {
    return field && node ? getArgumentValues(field, node, this.variables.values) : {}
  }

  lockOf(directives: DirectiveNode[]): ReturnType<typeof mergeFieldLocks> | undefined {
    if (directives.length === 0) return undefined
    const parse = (node: DirectiveNode) =>
      parseLock(this.operation.schema, this.tx.engine.levels, node, this.variables.values)
    return mergeFieldLocks(directives.map(parse))
  }

  /** Why a field's rows are locked as they are, for a trace. */
  reasonFor(own: Lock | undefined, isWrite = false): string {
    const { lock } = this.options
    if (own) return '@lock on the field'
    if ((isWrite ? lock?.write : lock?.read) !== undefined) return '@lock on the operation'
    return this.tx.optimistic
      ? 'an optimistic transaction starts at NONE'
      : `the configured ${isWrite ? 'write' : 'read'}LockLevel`
  }
}
