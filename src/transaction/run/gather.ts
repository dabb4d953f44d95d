import type { SetName, Source, VersionGuard } from '../plan/steps.ts'
import type { SentSet } from '../plan/variants.ts'
import type { Memory } from '../rows/memory.ts'
import type { RowState } from '../rows/row.ts'
import type { Batch, Job } from '../send/job.ts'

const NO_ROWS: SentSet = { inline: '[]', carried: [] }

function give(job: Job, name: SetName, set: SentSet | undefined): void {
  if (!set) return
  job.sets ??= {}
  job.sets[name] = set
}

/** Gives a job the row sets that its statement takes. False if it is to be left out. */
export function gather(memory: Memory, rowsLeft: number, job: Job, batch: Batch): boolean {
  const { table, takes, needs, guard, capped, exports } = job.statement
  for (const each in takes) {
    const name = each as SetName
    const { rows, statements = [], earlier }: Source = takes[name] ?? {}
    const own = statements.map((statement) => job.frame.jobOf(statement))
    const set = batch.rowSet(rows?.(job.values) ?? [], earlier ? batch.earlier(table, earlier) : own)
    // One with exports has to say that they met no row.
    if (!set && name === needs && exports.length === 0) return false
    // A statement that found nothing differs from one that was left out.
    const isEmpty = name === needs || own.some(({ state }) => state === 'answered')
    give(job, name, set ?? (isEmpty ? NO_ROWS : undefined))
  }
  const isCapped = capped?.(job.values)
  if (guard && !gatherVersions(memory, job, guard, batch) && guard.optional && !(isCapped && memory.size > 0))
    return false
  if (!isCapped) return true
  job.rowsLeft = rowsLeft
  give(
    job,
    'alongside',
    batch.rowSet(
      [],
      batch.jobs.filter((earlier) => earlier.rowsLeft !== undefined),
    ),
  )
  return true
}

/** The versions that a statement has to check of the rows that it returns. False if there are none. */
function gatherVersions(memory: Memory, job: Job, guard: VersionGuard, batch: Batch): boolean {
  const { table, expectVersion } = job.statement
  const pending = guard.pending ? batch.earlier(table, ({ looksUp, locks }) => looksUp && !locks) : []
  if (memory.size === 0 && pending.length === 0 && !expectVersion) return false
  const [key] = job.keys
  const { rows, exact } = memory.candidates(table, key)
  const unproven = (row: RowState) => row.unproven(guard.known(row))
  // A key that led to a row before has to lead to it still, or the statement would land on a row never seen.
  const known = key && memory.named(table, key)
  const named = known && batch.rowSet(unproven(known), [])
  const seen = batch.rowSet(exact ? [] : rows.flatMap(unproven), pending)
  if (!named && !seen && !expectVersion) return false
  // A version found under this transaction's own lock was current then, and only it has written the row since.
  const held = rows.flatMap((row) => row.heldAt?.map((version) => row.at(version)) ?? [])
  give(job, 'named', named)
  give(job, 'seen', seen)
  give(
    job,
    'held',
    batch.rowSet(
      held,
      batch.earlier(table, ({ locks }) => locks),
    ),
  )
  return true
}
