import type { Column } from '../../catalog/model.ts'
import type { Condition, RowSpec } from '../sql/spec.ts'
import { Param } from '../sql/statement.ts'

/**
 * If the planner can prove that no row matches, Citus sends a statement to no shard. A write fails then, and so does a
 * select of `xmin`. These functions err on the side of expecting that.
 */

export const conjuncts = (where: Condition): Condition[] =>
  where.op === 'and' ? where.of.flatMap(conjuncts) : [where]

/** The columns that a condition confines to some values. Two such conditions may exclude each other. */
function confined(where: Condition): Column[] {
  if (where.op === 'and' || where.op === 'or') return [...new Set(where.of.flatMap(confined))]
  if (where.op === 'among') return where.columns
  return where.op === 'eq' || where.op === 'oneOf' || where.op === 'in' ? [where.column] : []
}

function mayBeFalse(where: Condition, source: unknown, linked: Column[] = []): boolean {
  const isNull = (value: unknown) => value instanceof Param && value.valueIn(source) === null
  const parts = conjuncts(where)
  const columns = [...linked, ...parts.flatMap(confined)]
  if (new Set(columns).size < columns.length) return true
  return parts.some((part) => {
    if (part.op === 'or') return part.of.every((each) => mayBeFalse(each, source))
    if (part.op === 'not') return !('column' in part.of) || mayBeFalse(part.of, source)
    if (part.op === 'isNull') return part.column.notNull
    if (part.op === 'oneOf') return part.values.every(isNull)
    if (part.op === 'row') return part.terms.some(({ value }) => isNull(value))
    // These are subqueries, into which the planner does not look.
    if (part.op === 'in' || part.op === 'among' || part.op === 'except') return false
    return !('value' in part) || isNull(part.value)
  })
}

export function mayFailForNoShard(spec: RowSpec, source: unknown): boolean {
  const { distribution, version } = spec.table
  if (!distribution || spec.kind === 'insert' || spec.kind === 'count') return false
  if (spec.kind !== 'select')
    return mayBeFalse({ op: 'and', of: [spec.where, ...(spec.require ? [spec.require] : [])] }, source)
  if (spec.unversioned || !version.withXmin || !spec.where) return false
  return mayBeFalse(spec.where, source, spec.perParent?.to)
}
