import { is } from 'drizzle-orm'
import { PgTable } from 'drizzle-orm/pg-core'
import type { Plan } from '../../locking/plan.ts'
import { MisuseError } from '../../support/errors.ts'
import { groupBy } from '../../support/group-by.ts'
import { claimRows } from '../claim.ts'
import { notFound } from '../failures.ts'
import { claimForRead, readMany } from '../lock-all.ts'
import { keyOf, type RowKey } from '../row.ts'
import { planForExplicitLock } from '../rules.ts'
import type { Binding } from './binding.ts'
import { checkedTimeout, checkedVersion, levelOf } from './plans.ts'
import { readRows } from './reads.ts'
import { bind, only, requestFor, type Scope, source, type Values } from './scope.ts'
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
  return { binding, key: keyOf(row) }
}

function explicitPlan({ tx, plan }: Scope, { mode, timeout }: LockOptions): Plan {
  return planForExplicitLock(plan, levelOf(tx.engine.levels, mode), checkedTimeout(timeout))
}

export async function lock(
  scope: Scope,
  subject: object,
  second?: Values | LockOptions,
  third?: LockOptions,
): Promise<Values> {
  const options: LockOptions = (is(subject, PgTable) ? third : second) ?? {}
  const { binding, key } = is(subject, PgTable) ? byKey(scope, subject, second) : byRow(scope, subject)
  const rows = await readRows(scope, binding, {
    plan: explicitPlan(scope, options),
    refresh: options.refresh,
    expectVersion: checkedVersion(options),
    selection: { key },
    mustFind: true,
  })
  return only(binding, rows)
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
  const { tx } = scope
  tx.requireWritable('A lock')
  const options = (Array.isArray(second) ? third : second) ?? {}
  const named = allNamed(scope, subject, second)
  const common = { plan: explicitPlan(scope, options), refresh: options.refresh }
  const parts = [...groupBy(named, ({ binding }) => binding)].map(([binding, group]) => ({
    binding,
    request: { ...requestFor(scope, binding), ...common, keys: group.map(({ key }) => key) },
  }))
  await claimRows(
    tx,
    parts.flatMap(({ request }) => claimForRead(tx, request, request.keys)),
  )
  const reads = []
  for (const { binding, request } of parts) reads.push({ binding, found: await readMany(tx, request) })
  await tx.send()
  const rows = new Map(reads.map(({ binding, found }) => [binding, found.rows().values()]))
  return named.map(({ binding, key }) => {
    const row = rows.get(binding)?.next().value
    if (!row) throw notFound(binding.table, key)
    return binding.expose(row)
  })
}
