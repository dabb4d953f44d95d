import type { Strength } from '../../database/sql/spec.ts'
import { identityOf, type RowKey } from '../rows/key.ts'
import type { SentBatch } from '../send/activity.ts'
import type { Job } from '../send/job.ts'

/** A row that a batch is known to lock before it has run. */
export interface NeededRow {
  /** Equal for all the requests that name it in the same way. */
  name: string
  strength: Strength
  job: Job
  /** Absent for the rows that a filter finds. Batches with the same filter and values are taken to need the same. */
  key: RowKey | undefined
}

export const nameOfKey = ({ columns, cells }: RowKey) =>
  `${columns[0]?.id}:${columns.length}\0${identityOf(cells)}`

export function rowsNeededBy({ jobs, commands }: SentBatch): NeededRow[] {
  const rows: NeededRow[] = []
  for (const [index, job] of jobs.entries()) {
    const { locks: strength, onlyWaits, takes } = job.statement
    if (!strength) continue
    for (const key of onlyWaits ? job.keys : [])
      if (!key.exported) rows.push({ name: nameOfKey(key), strength, job, key })
    const [spec, sent] = [job.variant?.spec, commands[index]?.statement]
    const searches =
      job.keys.length === 0 && !takes && spec?.kind === 'select' && spec.lock?.whenHeld !== 'skip'
    if (searches && typeof sent === 'object')
      rows.push({
        name: `${job.statement.table.id}\0${JSON.stringify(sent.values)}`,
        strength,
        job,
        key: undefined,
      })
  }
  return rows
}

/** The rows that some transactions need, and whether another would have to wait for them. */
export class RowCounts {
  readonly #shared = new Map<string, number>()
  readonly #exclusive = new Map<string, number>()

  add(rows: NeededRow[], step = 1): void {
    for (const { name, strength } of rows) {
      const counts = strength === 'shared' ? this.#shared : this.#exclusive
      const count = (counts.get(name) ?? 0) + step
      if (count > 0) counts.set(name, count)
      else counts.delete(name)
    }
  }

  remove(rows: NeededRow[]): void {
    this.add(rows, -1)
  }

  conflictWith(rows: NeededRow[]): NeededRow | undefined {
    return rows.find(
      ({ name, strength }) => this.#exclusive.has(name) || (strength !== 'shared' && this.#shared.has(name)),
    )
  }
}
