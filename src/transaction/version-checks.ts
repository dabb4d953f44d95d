import type { Table } from '../catalog/model.ts'
import type { Checks } from '../database/sql/spec.ts'
import { Bound } from '../database/sql/statement.ts'
import type { Memory, Remembered } from './memory.ts'
import type { RowKey } from './row.ts'
import type { Batch } from './step.ts'

export interface VersionGuard {
  table: Table
  key: RowKey | undefined
  expectVersion: string | undefined
  /** Whether a row that was read in an earlier batch must still have the version first seen. */
  checksKnown(row: Remembered): boolean
  /** Whether rows that this batch has read without a lock must. */
  checksPending: boolean
}

/** What a statement has to check of the versions of the rows that it returns. Undefined if nothing. */
export function versionChecks(memory: Memory, batch: Batch, guard: VersionGuard): Checks | undefined {
  const { table, key, expectVersion } = guard
  const { rows, exact } = memory.candidates(table, key)
  const pending = guard.checksPending ? batch.earlier(table, (step) => step.looksUp && !step.locks) : []
  const seen = batch.rowSet(
    rows.flatMap((row) => row.unproven(guard.checksKnown(row))),
    pending,
  )
  if (!seen && expectVersion === undefined) return undefined
  // A version found under this transaction's own lock was current then, and only it has written the row since.
  const held = batch.rowSet(
    rows.flatMap((row) => row.heldAt?.map((version) => [version, ...row.key]) ?? []),
    batch.earlier(table, (step) => step.locks),
  )
  return {
    held,
    expectedVersion: expectVersion === undefined ? undefined : new Bound(expectVersion),
    seen,
    allSeen: seen && exact && pending.length === 0,
  }
}
