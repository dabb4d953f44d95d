import type { ISql } from 'postgres'
import { hasCitus } from '../../catalog/distribution.ts'
import type { Statement } from '../sql/statement.ts'

/**
 * Citus does not see a write to a local table that is not in its metadata. If the same transaction writes on one worker,
 * that worker commits by itself, and a crash can part the two. A write to a local table that is in the metadata makes
 * Citus commit in two phases. This table is there for such a write, and never has a row.
 */

export const COMMIT_IN_TWO_PHASES: Statement = { text: 'delete from lockgate.two_phase', values: [] }

export async function hasTwoPhaseTable(sql: Pick<ISql, 'unsafe'>): Promise<boolean> {
  const found = await sql.unsafe(`
    select from pg_dist_partition p join pg_class c on c.oid = p.logicalrelid join pg_namespace n on n.oid = c.relnamespace
    where n.nspname = 'lockgate' and c.relname = 'two_phase' and has_schema_privilege(n.oid, 'usage')`)
  return found.length > 0
}

/** It does nothing without Citus. */
export async function addTwoPhaseTable(sql: ISql): Promise<void> {
  if (!(await hasCitus(sql)) || (await hasTwoPhaseTable(sql))) return
  await sql.unsafe(`
    create table if not exists lockgate.two_phase (never boolean check (false));
    grant delete on lockgate.two_phase to public;
    select citus_add_local_table_to_metadata('lockgate.two_phase')
    where not exists (select from pg_dist_partition where logicalrelid = 'lockgate.two_phase'::regclass)`)
}
