import type { Column, Table } from '../../catalog/model.ts'
import type { Cells } from '../../database/sql/spec.ts'
import type { Planner } from './planner.ts'
import { among, both, lockClause } from './selection.ts'
import { checksMoved, planWrite } from './side-effects.ts'
import { type Input, type Source, type Statement, statementOf } from './steps.ts'

/** The statements that end a request. They depend on the rows that the transaction has met by then. */

/** Fails unless each of some rows has, or had under this transaction's lock, the version given for it. */
export function checkStatement(table: Table, timeout: number, unproven: Input<Cells[]>): Statement {
  return statementOf({
    table,
    timeout,
    reason: 'checks the versions first seen',
    takes: { named: { rows: unproven }, held: { earlier: ({ locks }) => locks } },
    needs: 'named',
    spec: ({ sets: { named, held } }) => ({
      kind: 'select',
      table,
      columns: table.key,
      where: among(table, named),
      // The rows are held already, but for any that row-level security hid from the lock. Those must not pass.
      lock: lockClause('shared', timeout),
      checks: { named, held, lockable: table.rowSecurity },
    }),
  })
}

/** Raises the version of each of `rows` that is not among the `written`, so that a lock adds nothing to a write. */
export function planRaise(
  planner: Planner,
  table: Table,
  columns: Column[],
  rows: Source,
  written: Source,
): void {
  planWrite(planner, 'update', {
    table,
    columns,
    timeout: planner.situation.fetchPlan.timeout,
    reason: 'raises the versions of rows that were locked and not modified',
    takes: { rows, besides: written },
    needs: 'rows',
    effect: { kind: 'final' },
    spec: ({ sets }) => ({
      kind: 'update',
      table,
      columns,
      where: both(among(table, sets.rows), sets.besides && { op: 'except', rows: sets.besides }),
      assignments: [],
      checks: { everyRow: table.interceptsUpdates, moved: checksMoved(table) },
    }),
  })
}

export function finalReadStatement(
  table: Table,
  columns: Column[],
  timeout: number,
  rows: Source,
): Statement {
  return statementOf({
    table,
    columns,
    timeout,
    reason: 'reads the rows shown as triggers have left them',
    takes: { rows },
    needs: 'rows',
    effect: { kind: 'final' },
    spec: ({ sets }) => ({ kind: 'select', table, columns, where: among(table, sets.rows) }),
  })
}

const REASONS = {
  savepoint: 'gives later writes a version that no earlier reply has shown',
  runDeferred: 'runs deferred triggers, which may change the rows shown',
}

export function controlStatement(kind: keyof typeof REASONS, table: Table, timeout: number): Statement {
  return statementOf({ table, columns: [], timeout, reason: REASONS[kind], spec: () => ({ kind }) })
}
