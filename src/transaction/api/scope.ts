import { is } from 'drizzle-orm'
import { PgTable } from 'drizzle-orm/pg-core'
import { hasKey } from '../../catalog/model.ts'
import type { Plan } from '../../locking/plan.ts'
import { MisuseError } from '../../support/errors.ts'
import { notFound } from '../failures.ts'
import type { Read } from '../read.ts'
import { type Row, withKey } from '../row.ts'
import type { Origin, Step } from '../step.ts'
import type { Transaction } from '../transaction.ts'
import { type Binding, bindingOf, sourceOf } from './binding.ts'

export type Values = Record<string, unknown>

/** What one call on `tx` works with. */
export interface Scope {
  tx: Transaction
  plan: Plan
  skipLocked?: boolean | undefined
  origin?: Origin | undefined
}

export function bind({ tx }: Scope, table: PgTable): Binding {
  if (!is(table, PgTable)) throw new MisuseError('The first argument must be a Drizzle table.')
  return bindingOf(tx.engine.catalog, table)
}

export function keyed(binding: Binding): Binding {
  if (hasKey(binding.table)) return binding
  throw new MisuseError(
    `${binding.table.label} has no key, so its rows can only be read. Use tx.db to write it.`,
  )
}

export function source({ tx }: Scope, object: object): { row: Row; binding: Binding } {
  const found = sourceOf(tx.engine.catalog, object)
  keyed(found.binding)
  return found
}

/** The part of a request that every statement of `tx` has. */
export function requestFor(
  { origin }: Scope,
  binding: Binding,
  names?: readonly string[],
): Pick<Read, 'table' | 'columns' | 'origin' | 'reason'> {
  const { table } = binding
  return { table, columns: withKey(table, binding.columns(names)), origin, reason: 'asked for through tx' }
}

/** Sends the steps, and returns their rows as plain objects. */
export async function answers({ tx }: Scope, binding: Binding, steps: Step[]): Promise<Values[]> {
  await tx.send()
  const { table } = binding
  // A later transaction may be given these rows, with an xmin that is this one's.
  if (tx.hasEffects && table.version.withXmin && hasKey(table))
    tx.shown.add(table, steps[0]?.plan.columns ?? [], steps)
  return steps.flatMap((step) => step.rows).map((row) => binding.expose(row))
}

export function only(binding: Binding, [object]: Values[]): Values {
  if (!object) throw notFound(binding.table, undefined)
  return object
}
