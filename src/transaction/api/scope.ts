import { is } from 'drizzle-orm'
import { PgTable } from 'drizzle-orm/pg-core'
import { hasKey } from '../../catalog/model.ts'
import type { FetchPlan } from '../../locking/fetch-plan.ts'
import { MisuseError } from '../../support/errors.ts'
import { Planner } from '../plan/planner.ts'
import type { Read } from '../plan/reads.ts'
import type { Origin, Statement } from '../plan/steps.ts'
import { notFound } from '../rows/errors.ts'
import { withKey } from '../rows/key.ts'
import type { Row } from '../rows/row.ts'
import type { Transaction } from '../run/transaction.ts'
import { Frame } from '../send/job.ts'
import { type Binding, bindingOf, sourceOf } from './binding.ts'

export type Values = Record<string, unknown>

/** What one call on `tx` works with. */
export interface Scope {
  tx: Transaction
  plan: FetchPlan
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
  { origin, plan }: Scope,
  binding: Binding,
  names?: readonly string[],
): Pick<Read, 'table' | 'columns' | 'origin' | 'reason' | 'plan'> {
  const { table } = binding
  return {
    table,
    columns: withKey(table, binding.columns(names)),
    plan,
    origin,
    reason: 'asked for through tx',
  }
}

/** Makes a plan for one call, and runs it to its end. */
export async function execute<Planned>(
  tx: Transaction,
  plan: (planner: Planner) => Planned,
): Promise<[Planned, Frame]> {
  const [planner, frame] = [new Planner(tx.engine, tx), new Frame()]
  const planned = plan(planner)
  await tx.run(planner.steps, frame)
  await tx.send()
  return [planned, frame]
}

/** The same for a plan whose statements return rows of one table, which user code gets as plain objects. */
export async function objectsOf(
  { tx }: Scope,
  binding: Binding,
  plan: (planner: Planner) => Statement[],
): Promise<Values[]> {
  const [statements, frame] = await execute(tx, plan)
  const rows = frame.rowsOf(statements)
  tx.handOut(binding.table, statements[0]?.columns ?? [], rows)
  return rows.map((row) => binding.expose(row))
}

export function only(binding: Binding, [object]: Values[]): Values {
  if (!object) throw notFound(binding.table, undefined)
  return object
}
