import { type SQL, sql } from 'drizzle-orm'
import { type Column, versionColumn } from '../../catalog/model.ts'
import type { Cell } from '../../catalog/values.ts'
import { buildSql, checked } from '../sql/build.ts'
import { list, nameOf, outputs, ROW, ref, versionOf } from '../sql/fragments.ts'
import type { ChangeSpec, Condition, InsertSpec, RowSpec } from '../sql/spec.ts'
import {
  bind,
  type Compiled,
  Constant,
  Param,
  type Statement,
  type StatementCache,
} from '../sql/statement.ts'
import { writeSql } from '../sql/write.ts'

/** The SQL that Citus gets, where it differs from that for one server. */

export interface CitusSpec {
  spec: RowSpec
  /** It goes to the shard of `pin`, which its parameters' source has. */
  pinned?: boolean
  /** An insert does nothing if a row has its values in these columns. */
  unlessExists?: Column[] | undefined
}

const PIN = new Param(({ pin }: { pin: Cell }) => pin)

export const allOf = (...parts: (Condition | undefined)[]): Condition => ({
  op: 'and',
  of: parts.filter((part) => part !== undefined),
})

function withPin(spec: RowSpec): RowSpec {
  const column = spec.table.distribution?.column
  if (!column || spec.kind === 'insert') return spec
  const pinned = (where: Condition | undefined) => allOf({ op: 'eq', column, value: PIN }, where)
  const checks = spec.checks?.target ? { ...spec.checks, target: pinned(spec.checks.target) } : spec.checks
  return { ...spec, where: pinned(spec.where), checks }
}

/** Many casts to text are not immutable, so Citus refuses them in `returning`. They follow the write instead. */
function writeAndRead(spec: ChangeSpec | InsertSpec, unlessExists: Column[] | undefined): SQL {
  const { table, columns } = spec
  const stored = [...new Set([...columns, versionColumn(table)])].flatMap((column) =>
    column ? ref(column) : [],
  )
  if (table.version.withXmin && !table.partitioned) stored.push(sql`${ROW}.xmin`)
  const version = table.partitioned && table.version.withXmin ? sql`null::text` : versionOf(table)
  const conflict = unlessExists && sql`\n  on conflict (${list(unlessExists.map(nameOf))}) do nothing`
  const written = sql`written as (\n  ${writeSql(spec)}${conflict}\n  returning ${list(stored)}\n)`
  return checked(spec, sql`select ${outputs(version, columns)} from written as ${ROW}`, written)
}

function citusSql({ spec, unlessExists }: CitusSpec): SQL {
  const isPlain = spec.kind === 'select' || spec.kind === 'count' || spec.stage || !spec.table.distribution
  return isPlain ? buildSql(spec) : writeAndRead(spec, unlessExists)
}

export function compileForCitus(
  cache: StatementCache,
  { spec, pinned, unlessExists }: CitusSpec,
  role: string | undefined,
): Compiled {
  return cache.compile({ spec: pinned ? withPin(spec) : spec, unlessExists }, citusSql, role)
}

/**
 * A parameter that is cast at once goes untyped, and so arrives as a value of that type. Cast from text, a date or an
 * enum label would be no constant to the planner, and Citus could not tell its shard.
 */
export function bindForCitus(compiled: Compiled, source: unknown): Statement {
  const { values, ...text } = bind(compiled, source)
  const isCast = (index: number) => compiled.template?.[index + 1]?.startsWith('::')
  return {
    ...text,
    values: values.map((value, index) =>
      typeof value === 'string' && isCast(index) ? new Constant(value, true) : value,
    ),
  }
}
