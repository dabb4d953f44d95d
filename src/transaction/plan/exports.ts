import type { Planner } from './planner.ts'
import type { Handover, Statement } from './steps.ts'

/**
 * Has PostgreSQL hand columns of some statements' rows on to later statements. One statement does that as it
 * runs. If there are several, or it cannot be part of a larger one, another statement is given their rows.
 */
export function planExports(planner: Planner, statements: Statement[], exports: Handover[]): void {
  const [first] = statements
  if (!first || exports.length === 0) return
  const { table, columns, timeout, origin, writes } = first
  const giver =
    statements.length === 1 && !(writes && table.ruled.length > 0)
      ? first
      : planner.statement({
          table,
          columns,
          timeout,
          origin,
          reason: 'hands exports on to the statements that follow',
          takes: { returned: { statements } },
          spec: ({ sets }) => ({ kind: 'select', table, columns, stage: { returned: sets.returned ?? {} } }),
        })
  if (giver !== first) for (const statement of statements) statement.carried.push(...columns)
  giver.exports.push(...exports)
}
