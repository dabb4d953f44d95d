import type { Table, WriteKind } from '../../catalog/model.ts'
import type { Assignment, ChangeSpec, Checks, Condition, InsertSpec } from '../../database/sql/spec.ts'
import type { Planner } from './planner.ts'
import { both, lockClause } from './selection.ts'
import type { Draft, Shape, Statement } from './steps.ts'

/** A rule or a trigger can make a write do other than it says. These find out what it did. */

/** A trigger may overrule the raise of a version column. Where `xmin` is part of the version, that does no harm. */
export function checksMoved({ interceptsUpdates, version, ruled }: Table): boolean {
  return interceptsUpdates && !version.withXmin && !ruled.includes('update')
}

/** Plans a write. If the table has a rule for it, it is sent by itself, and a second statement checks its rows. */
export function planWrite(
  planner: Planner,
  kind: WriteKind,
  draft: Omit<Draft, 'spec'> & { spec(shape: Shape): ChangeSpec | InsertSpec },
): Statement {
  const { table, origin, spec } = draft
  if (!table.ruled.includes(kind)) return planner.statement({ ...draft, writes: true })
  // With earlier statements answered, the write's condition holds its rows itself, and so serves the check too.
  planner.steps.push({ kind: 'send', origin })
  const write = planner.statement({
    ...draft,
    writes: true,
    spec: (shape) => ({ ...spec(shape), stage: 'alone' }),
  })
  planner.steps.push({ kind: 'send', origin })
  planner.statement({
    ...draft,
    reason: 'checks a write for which the table has a rule',
    takes: { ...draft.takes, returned: { statements: [write] } },
    effect: undefined,
    spec: (shape) => ({ ...spec(shape), stage: { returned: shape.sets.returned ?? {} } }),
  })
  return write
}

interface Unwritten {
  /** The rows that the write was meant for. */
  target(shape: Shape): Condition
  assignments: Assignment[]
  /** What has to hold of those rows and the written ones together. */
  checks: Checks
}

/**
 * Plans a read of the rows that a write passed over because they had its values already. They count as its rows
 * in the reply and in its checks, but they were not written: a lock on one still has to raise its version.
 */
export function planUnwritten(
  planner: Planner,
  write: Statement,
  { target, assignments, checks }: Unwritten,
): Statement {
  const { table, columns, timeout } = write
  const effect = write.effect?.kind === 'written' ? write.effect : undefined
  return planner.statement({
    ...write,
    reason: 'reads the rows that had these values already',
    takes: { ...write.takes, besides: { statements: [write] } },
    locks: 'exclusive',
    writes: false,
    looksUp: effect?.looksUp ? effect.plan : undefined,
    effect: { kind: 'unwritten', write, lock: effect?.lock },
    spec(shape) {
      const [meant, { besides }] = [target(shape), shape.sets]
      const passedOver = both(
        { op: 'unaffected', by: assignments },
        besides && { op: 'except', rows: besides },
      )
      return {
        kind: 'select',
        table,
        columns,
        where: both(both(meant, checks.required), passedOver),
        // The lock passes over rows that a policy keeps from being updated.
        lock: lockClause('exclusive', timeout),
        checks: { ...checks, besides, target: meant },
      }
    },
  })
}
