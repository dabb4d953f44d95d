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
  const unproven = (row: Remembered) => row.unproven(guard.checksKnown(row))
  const pending = guard.checksPending ? batch.earlier(table, (step) => step.looksUp && !step.locks) : []
  // A key that led to a row before has to lead to it still, or the statement would land on a row never seen.
  const known = key && memory.named(table, key)
  const named = batch.rowSet(known ? unproven(known) : [])
  const seen = batch.rowSet(exact ? [] : rows.flatMap(unproven), pending)
  if (!named && !seen && expectVersion === undefined) return undefined
  // A version found under this transaction's own lock was current then, and only it has written the row since.
  const held = batch.rowSet(
    rows.flatMap((row) => row.heldAt?.map((version) => [version, ...row.key]) ?? []),
    batch.earlier(table, (step) => step.locks),
  )
  return {
    held,
    expectedVersion: expectVersion === undefined ? undefined : new Bound(expectVersion),
    columnOnly: isColumnOnly(table, expectVersion) || undefined,
    seen,
    named,
  }
}

/** A client may give the value of an integer version column, also where `_version` has `xmin` added to it. */
export function isColumnOnly({ version }: Table, expected: string | undefined): boolean {
  return version.kind === 'integer' && version.withXmin && expected !== undefined && !expected.includes('.')
}
