import type { PostgresJsDatabase } from 'drizzle-orm/postgres-js'
import { type FetchPlan, overridden } from '../../locking/fetch-plan.ts'
import { NONE } from '../../locking/manager.ts'
import { MisuseError } from '../../support/errors.ts'
import type { Origin } from '../plan/steps.ts'
import type { Transaction as Running } from '../run/transaction.ts'
import { tracked } from './calls.ts'
import { databaseOf } from './db.ts'
import { lock, lockAll } from './locks.ts'
import { fetchPlanOver } from './plans.ts'
import { find, get, load, query, refresh } from './reads.ts'
import { type Scope, source } from './scope.ts'
import type { Transaction } from './types.ts'
import { insert, remove, update } from './writes.ts'

export interface HandleOptions {
  /** A fetch plan of its own, as a client's `@lock` gives a custom field. Otherwise the transaction's. */
  plan?: FetchPlan
  skipLocked?: boolean | undefined
  origin?: Origin
  forManager?: boolean
  /** False once the request that it was made for is over, although the transaction may go on. */
  isLive?(): boolean
}

/** The `tx` of user code. Each call plans the same steps as a generated field would, and runs them. */
export function handleOf(tx: Running, options: HandleOptions = {}): Transaction {
  const { skipLocked, origin, forManager = false } = options
  let own = options.plan
  let db: PostgresJsDatabase | undefined

  function scope(): Scope {
    if (options.isLive?.() === false) throw new MisuseError('The request that this tx belongs to has ended.')
    tx.requireUsable()
    return { tx, plan: own ?? tx.fetchPlan, skipLocked, origin }
  }

  function method<Args extends unknown[], Result>(call: (scope: Scope, ...args: Args) => Promise<Result>) {
    const start = async (args: Args) => call(scope(), ...args)
    return (...args: Args) => tracked(tx, start(args))
  }

  function changePlan(change: () => Partial<FetchPlan>): void {
    const plan = overridden(scope().plan, change())
    if (own) own = plan
    else tx.setFetchPlan(plan)
  }

  const handle = {
    fetchPlan: fetchPlanOver(tx.engine.levels, () => own ?? tx.fetchPlan, changePlan),
    get db() {
      db ??= databaseOf(tx, forManager, scope)
      return db
    },
    find: method(find),
    get: method(get),
    query: method(query),
    load: method(load),
    refresh: method(refresh),
    insert: method(insert),
    update: method(update),
    delete: method(remove),
    lock: method(lock),
    lockAll: method(lockAll),
    getLockMode: (object: object) =>
      tx.engine.levels.nameOf(tx.stateOf(source(scope(), object).row)?.level ?? NONE),
    afterCommit: (hook: () => unknown) => scope().tx.afterCommit(hook),
  }
  // The methods work on plain objects. The interface adds the types that Drizzle's tables give them.
  return handle satisfies Record<keyof Transaction, unknown> as unknown as Transaction
}

/** A lock manager's `tx` has a plan that locks nothing, and waits as long as the lock in question may. */
export function managerHandleOf(tx: Running): Transaction {
  return handleOf(tx, { plan: { read: NONE, write: NONE, timeout: tx.fetchPlan.timeout }, forManager: true })
}
