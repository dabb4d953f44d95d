import type { Table } from '../../catalog/model.ts'
import type { Command } from '../../database/session.ts'
import { type Cells, type LockClause, type Strength, weight } from '../../database/sql/spec.ts'
import { bind, type StatementCache } from '../../database/sql/statement.ts'
import { groupBy } from '../../support/group-by.ts'
import { keyOrder, matchingKeys } from '../plan/selection.ts'
import { type Statement, statementOf } from '../plan/steps.ts'
import { variantFor } from '../plan/variants.ts'
import { compareKeys, isCanonical, type RowKey, withKey } from '../rows/key.ts'
import { Row } from '../rows/row.ts'
import { Frame, Job } from '../send/job.ts'
import type { Member } from './member.ts'
import { type NeededRow, nameOfKey } from './rows.ts'

/** A group first locks the rows of all its members, in the global order. Each row is locked with its member's rights. */

interface Wanted {
  member: Member
  row: NeededRow
  key: RowKey
  strength: Strength
}

/** Rows that one statement locks. */
export interface LockRun {
  table: Table
  wanted: Wanted[]
  /** It is out of order, so it must not wait: a lock that is never waited for is in no deadlock. */
  atOnce: boolean
}

/** Equal for two members whom PostgreSQL lets lock the same rows of a table. */
function rightsOf({ member }: Wanted, table: Table): string {
  const { principal } = member.offer
  return principal ? (table.rowSecurity ? `${principal.role}\0${principal.claims}` : principal.role) : ''
}

function runsOf(table: Table, all: Wanted[]): LockRun[] {
  const kindOf = (wanted: Wanted) => `${wanted.strength} ${rightsOf(wanted, table)}`
  const kinds = groupBy(all, kindOf)
  // One statement puts its rows in order by itself. Across several, the gateway can do that only for some keys.
  if (kinds.size === 1 || !all.every(({ key }) => isCanonical(table, key)))
    return [...kinds.values()].map((wanted, index) => ({ table, wanted, atOnce: index > 0 }))
  const runs: LockRun[] = []
  const sorted = all.sort((a, b) => compareKeys(a.key, b.key) || weight(b.strength) - weight(a.strength))
  for (const wanted of sorted) {
    const last = runs.at(-1)
    if (last?.wanted[0] && kindOf(last.wanted[0]) === kindOf(wanted)) last.wanted.push(wanted)
    else runs.push({ table, wanted: [wanted], atOnce: false })
  }
  return runs
}

export function lockRunsOf(members: Member[]): LockRun[] {
  const all: Wanted[] = []
  for (const member of members)
    for (const row of member.rows)
      if (row.key) all.push({ member, row, key: row.key, strength: row.strength })
  return [...groupBy(all, ({ row }) => row.job.statement.table)]
    .sort(([a], [b]) => a.rank - b.rank)
    .flatMap(([table, wanted]) => runsOf(table, wanted))
}

const keysOf = ({ wanted }: LockRun) => [...new Map(wanted.map(({ row, key }) => [row.name, key])).values()]

/** Makes the statements for lock runs, and keeps their SQL. */
export class LockStatements {
  readonly #cache: StatementCache
  readonly #statements = new Map<string, Statement>()

  constructor(cache: StatementCache) {
    this.#cache = cache
  }

  #statement(table: Table, lock: LockClause, columns: Statement['columns']): Statement {
    const name = `${table.id} ${lock.strength} ${lock.whenHeld} ${columns.map(({ id }) => id)}`
    const statement =
      this.#statements.get(name) ??
      statementOf({
        table,
        columns,
        timeout: -1,
        spec: ({ keys }) => ({
          kind: 'select',
          table,
          columns,
          where: matchingKeys(keys),
          order: keyOrder(table),
          anyOrder: true,
          unversioned: true,
          lock,
        }),
      })
    this.#statements.set(name, statement)
    return statement
  }

  #command(
    run: LockRun,
    whenHeld: LockClause['whenHeld'],
    columns: Statement['columns'],
  ): Omit<Command, 'timeout'> {
    const { table } = run
    const { member, strength } = run.wanted[0] as Wanted
    const { principal } = member.offer
    const job = new Job(this.#statement(table, { strength, whenHeld }, columns), new Frame(), keysOf(run))
    return {
      statement: bind(variantFor(job, false, principal?.role, this.#cache).compiled, job),
      table,
      principal,
      holds: true,
    }
  }

  lock(run: LockRun): Omit<Command, 'timeout'> {
    return this.#command(run, run.atOnce ? 'fail' : undefined, run.table.key)
  }

  /** A statement that passes over held rows, and the function that tells from its answer which those are. */
  probe(run: LockRun): [Omit<Command, 'timeout'>, (answer: Cells[]) => NeededRow[]] {
    const { table, wanted } = run
    const kinds = table.uniqueKeys
      .map(({ columns }) => columns)
      .filter((columns) => wanted.some(({ key }) => key.columns === columns))
    const all = withKey(table, kinds.flat())
    const heldAmong = (answer: Cells[]) => {
      const rows = answer.map((cells) => new Row(table, all, cells))
      const free = new Set(
        rows.flatMap((row) =>
          kinds.map((columns) =>
            nameOfKey({ columns, cells: columns.map((each) => row.cell(each) ?? null) }),
          ),
        ),
      )
      return wanted.flatMap(({ row }) => (free.has(row.name) ? [] : row))
    }
    return [this.#command(run, 'skip', all), heldAmong]
  }
}
