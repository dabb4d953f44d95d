import { is } from 'drizzle-orm'
import { PgTable } from 'drizzle-orm/pg-core'
import { MisuseError } from '../../support/errors.ts'
import { groupBy } from '../../support/group-by.ts'
import { planLocks } from '../plan/locks.ts'
import { kindsOf, locksForRead, planReadByKeys, type Read } from '../plan/reads.ts'
import { fixed } from '../plan/steps.ts'
import { notFound } from '../rows/errors.ts'
import type { RowKey } from '../rows/key.ts'
import { planForExplicitLock } from '../rows/rules.ts'
import type { Binding } from './binding.ts'
import { checkedTimeout, checkedVersion, levelOf } from './plans.ts'
import { readByKey } from './reads.ts'
import { bind, execute, only, requestFor, type Scope, source, type Values } from './scope.ts'
import type { LockOptions } from './types.ts'

interface Named {
  binding: Binding
  key: RowKey
}

function byKey(scope: Scope, table: PgTable, key: object | undefined): Named {
  const binding = bind(scope, table)
  return { binding, key: binding.key({ ...key }) }
}

function byRow(scope: Scope, object: object): Named {
  const { row, binding } = source(scope, object)
  return { binding, key: row.key }
}

function readOf(scope: Scope, binding: Binding, { mode, timeout, refresh }: LockOptions): Read {
  const plan = planForExplicitLock(scope.plan, levelOf(scope.tx.engine.levels, mode), checkedTimeout(timeout))
  return { ...requestFor(scope, binding), plan, refresh, mustFind: true }
}

export async function lock(
  scope: Scope,
  subject: object,
  second?: Values | LockOptions,
  third?: LockOptions,
): Promise<Values> {
  const options: LockOptions = (is(subject, PgTable) ? third : second) ?? {}
  const { binding, key } = is(subject, PgTable) ? byKey(scope, subject, second) : byRow(scope, subject)
  const read = { ...readOf(scope, binding, options), expectVersion: checkedVersion(options) }
  return only(binding, await readByKey(scope, binding, read, key))
}

function allNamed(scope: Scope, subject: PgTable | object[], keys: unknown): Named[] {
  if (Array.isArray(subject)) return subject.map((object) => byRow(scope, object))
  if (Array.isArray(keys)) return keys.map((key) => byKey(scope, subject, key))
  throw new MisuseError('lockAll takes a list of rows, or a table and a list of keys.')
}

export async function lockAll(
  scope: Scope,
  subject: PgTable | object[],
  second?: Values[] | LockOptions,
  third?: LockOptions,
): Promise<Values[]> {
  const options = (Array.isArray(second) ? third : second) ?? {}
  const named = allNamed(scope, subject, second)
  const [parts, frame] = await execute(scope.tx, (planner) => {
    planner.requireWritable('A lock')
    const tables = [...groupBy(named, ({ binding }) => binding)].map(([binding, group]) => ({
      binding,
      read: readOf(scope, binding, options),
      keys: group.map(({ key }) => key),
    }))
    planLocks(
      planner,
      tables.flatMap(({ read, keys }) => locksForRead(planner, read, fixed(keys))),
    )
    return tables.map(({ binding, read, keys }) => ({
      binding,
      keys,
      statements: planReadByKeys(planner, read, fixed(keys), kindsOf(keys)),
    }))
  })
  const rows = new Map(
    parts.map(({ binding, keys, statements }) => [binding, frame.rowsByKey(statements, keys).values()]),
  )
  return named.map(({ binding, key }) => {
    const row = rows.get(binding)?.next().value
    if (!row) throw notFound(binding.table, key)
    return binding.expose(row)
  })
}
