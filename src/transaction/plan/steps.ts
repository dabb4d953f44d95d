import type { Column, Table } from '../../catalog/model.ts'
import type { Cell } from '../../catalog/values.ts'
import type { Cells, Export, RowSet, Spec, Strength } from '../../database/sql/spec.ts'
import { type Compiled, Param } from '../../database/sql/statement.ts'
import type { FetchPlan } from '../../locking/fetch-plan.ts'
import type { RowKey } from '../rows/key.ts'
import type { RowState } from '../rows/row.ts'

/** A plan is a list of steps. It holds no value of any request, so one plan serves many. */

/** The values of one run of a plan. */
export type Values = readonly unknown[]

/** A value that a plan takes when it runs. */
export type Input<T> = (values: Values) => T

export const fixed =
  <T>(value: T): Input<T> =>
  () =>
    value

export const parameter = (input: Input<Cell>) => new Param(({ values }: { values: Values }) => input(values))

/** Who asked for a step, such as a GraphQL field. It is named in the error if the step fails. */
export interface Origin {
  path: readonly (string | number)[]
}

export type SetName =
  'parents' | 'rows' | 'acquired' | 'besides' | 'returned' | 'named' | 'seen' | 'held' | 'alongside'

/** Where the rows of a row set come from. */
export interface Source {
  rows?: Input<Cells[]> | undefined
  /** The answers of these statements of the same plan. */
  statements?: Statement[] | undefined
  /** The columns besides the key that are needed of those. */
  from?: Column[]
  /** The answers of statements on the same table, of any plan, that are earlier in the batch. */
  earlier?(statement: Statement): unknown
}

/** All that a statement's SQL depends on besides the plan. */
export interface Shape {
  /** The row sets that are not empty. */
  sets: Partial<Record<SetName, RowSet>>
  /** The rows that it locks, if they are chosen as it runs. Only their number and their columns may be used. */
  keys: RowKey[]
  /** It has to keep to the limit on rows. */
  capped: boolean
}

/** Which versions a statement checks of the rows that it returns. */
export interface VersionGuard {
  /** Whether a row that was read in an earlier batch must still have the version first seen. */
  known(row: RowState): boolean
  /** Whether rows that this batch has read without a lock must. */
  pending: boolean
  /** The statement is left out if there turns out to be nothing to check. */
  optional?: boolean
}

/** What a statement's answer tells the transaction about its rows. */
export type Effect =
  | { kind: 'locked' }
  | { kind: 'lookedUp'; plan: FetchPlan; refresh: boolean; atCommit: boolean }
  /** `lock` found the rows beforehand, and `changed` are the columns that the write was to change. */
  | {
      kind: 'written'
      plan: FetchPlan
      looksUp: boolean
      changed: Column[]
      lock?: Statement
      setsKey?: boolean
    }
  /** They count as rows of `write`, which passed over them. */
  | { kind: 'unwritten'; write: Statement; lock?: Statement | undefined }
  /** They are as the request leaves them. */
  | { kind: 'final' }

/** An export that stays in PostgreSQL. */
export interface Handover {
  spec: Export
  /** Its variable, and the first field that uses it. */
  name: string
  user: Origin
}

export interface Statement {
  kind: 'statement'
  table: Table
  /** What it returns after the version. They start with the key. */
  columns: Column[]
  spec(shape: Shape): Spec
  /** For each wait for a lock, in ms. */
  timeout: number
  origin: Origin | undefined
  /** Why it runs and why it locks, for a trace. */
  reason: string | undefined
  /** The row that it names. */
  key: Input<RowKey> | undefined
  takes: Partial<Record<SetName, Source | undefined>> | undefined
  /** It is left out if this set is empty. */
  needs: SetName | undefined
  guard: VersionGuard | undefined
  /** Its rows count against the limit, and their number has no bound until it runs. */
  capped: Input<boolean> | undefined
  locks: Strength | undefined
  /** It locks rows by key and does nothing else that takes time, so the timeout bounds all of it. */
  onlyWaits: boolean
  writes: boolean
  /** The fetch plan at which it looks rows up. */
  looksUp: FetchPlan | undefined
  effect: Effect | undefined
  expectVersion: Input<string> | undefined
  expectCount: Input<number> | undefined
  /** Whether it is a conflict, and not just a miss, if a row that was read earlier is gone. */
  missesAsConflict: ((row: RowState) => boolean) | undefined
  /** The columns besides the key that later statements read of its rows. */
  carried: Column[]
  /** What it hands on to later statements as values. */
  exports: Handover[]
  /** It calls a function that may write or lock any row. */
  volatile: boolean
  /** Its SQL, for each shape that it has been sent in. */
  variants: Map<string, Variant> | undefined
}

export interface Variant {
  spec: Spec
  compiled: Compiled
}

export type Draft = Pick<Statement, 'table' | 'spec' | 'timeout'> & {
  [Part in keyof Statement]?: Statement[Part] | undefined
}

export function statementOf(draft: Draft): Statement {
  const parents = draft.takes?.parents
  for (const parent of parents?.statements ?? []) parent.carried.push(...(parents?.from ?? []))
  return {
    kind: 'statement',
    table: draft.table,
    columns: draft.columns ?? draft.table.key,
    spec: draft.spec,
    timeout: draft.timeout,
    origin: draft.origin,
    reason: draft.reason,
    key: draft.key,
    takes: draft.takes,
    needs: draft.needs ?? (draft.takes?.parents && 'parents'),
    guard: draft.guard,
    capped: draft.capped,
    locks: draft.locks,
    onlyWaits: draft.onlyWaits ?? false,
    writes: draft.writes ?? false,
    looksUp: draft.looksUp,
    effect: draft.effect,
    expectVersion: draft.expectVersion,
    expectCount: draft.expectCount,
    missesAsConflict: draft.missesAsConflict,
    carried: [],
    exports: [],
    volatile: draft.volatile ?? false,
    variants: undefined,
  }
}

/** What a user's lock manager is asked for. */
export interface Acquisition {
  table: Table
  levelOf(row: RowState | undefined): number
  timeout: number
  origin: Origin | undefined
}

/** Rows, named by key, that are locked before any other statement runs. */
export interface LockRequest extends Acquisition {
  keys: Input<RowKey[]>
  /** Undefined if only a user's manager has to lock them. */
  strength: Strength | undefined
  reason: string | undefined
  /** Its statements. Another request for the same row may make the lock stronger. */
  statements?: Partial<Record<Strength, Statement>>
}

/** Runs a plan for each item of a list. Which plans those are is settled as the request's values are bound. */
export interface Loop {
  kind: 'loop'
  origin: Origin
}

/** The plan for one item. Its `locks` are taken with those of the request. */
export interface Body {
  steps: Step[]
  locks: LockRequest[]
}

export type Step =
  | Statement
  /**
   * With `atCommit`, the rows that the commit will check are locked in the same order, and perhaps checked. With
   * `loops`, so are the rows that the items of those loops name.
   */
  | {
      kind: 'lock'
      byTable: LockRequest[][]
      atCommit: 'lock' | 'check' | undefined
      loops: Loop[]
      origin?: undefined
    }
  | Loop
  /** Has a user's manager lock the rows that `probe` finds. */
  | ({ kind: 'acquire'; probe: Statement } & Acquisition)
  | {
      kind: 'beforeWrite'
      table: Table
      origin: Origin | undefined
      /** Absent for an insert. */
      target: { key: Input<RowKey> | undefined } | undefined
      /** It may write other rows, through a trigger, a rule or a foreign key. */
      sideEffects: boolean
      locks: LockRequest[]
      /** Present if its level depends on those of look-ups that may still be queued. */
      follows: FetchPlan | undefined
    }
  | { kind: 'expectRows'; count: Input<number>; origin: Origin | undefined }
  /** The reply has the versions of these statements' rows, beside these columns. */
  | { kind: 'show'; table: Table; columns: Column[]; statements: Statement[]; origin?: undefined }
  /** Later steps need the answers so far. With `ifRemembered`, only if the transaction has met rows before. */
  | { kind: 'send'; ifRemembered?: boolean; origin: Origin | undefined }
