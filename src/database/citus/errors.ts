import type { PostgresError } from 'postgres'
import { LockgateError } from '../../support/errors.ts'

/** What a coordinator's errors mean. It passes on a worker's code and message, and none of the other fields. */

const withoutShard = (name: string | undefined) => name?.replace(/_\d{6,}$/, '')

/** Gives an error the fields that it would have on one server. The names come from a message in English. */
export function restoreFields(said: PostgresError): void {
  // Citus has no code for a worker that is lost between two statements.
  if (said.code === 'XX000' && said.file === 'remote_transaction.c') said.code = '08006'
  if (!said.code.startsWith('23') || said.table_name) return
  const named = (pattern: RegExp) => withoutShard(pattern.exec(said.message)?.[1])
  Object.assign(said, {
    constraint_name: named(/ constraint "(.+?)"/),
    column_name: named(/ column "(.+?)"/),
    table_name: named(/^.* (?:table|relation) "(.+?)"/),
  })
}

/** The routines that refuse a statement with some other code than that for an unsupported feature. */
const REFUSERS = /^(RouterInsert|JobExecutorType$|AggregateFunctionOid$)/

/** Citus's own refusals name no value. */
export function unsupported(said: PostgresError): LockgateError | undefined {
  if (said.code !== '0A000' && !REFUSERS.test(said.routine)) return undefined
  const advice =
    'A row needs a value in its distribution column, and keeps it. A filter, an order or an expression can follow a relation only by that column, or to a reference table.'
  return new LockgateError('BAD_USER_INPUT', `Citus cannot run this: ${said.message}. ${advice}`, {}, said)
}

/** With these Citus fails where the planner has ruled out every row. A table whose policies let a role see none does that. */
export const wentToNoShard = ({ routine }: PostgresError) =>
  routine === 'get_rte_attribute_name' || routine === 'LookupShardRelationFromCatalog'

/** A commit that loses a worker, or stops waiting for one, fails with one of these. That worker may have committed. */
export const leavesDoubt = ({ code }: PostgresError) => /^(08|57|XX)/.test(code)
