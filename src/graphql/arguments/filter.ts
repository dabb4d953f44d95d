import type { Column, Relation, Table } from '../../catalog/model.ts'
import { type Cell, encode } from '../../catalog/values.ts'
import type { Comparison, Condition } from '../../database/sql/spec.ts'
import { Exported } from '../../database/sql/statement.ts'
import { badInput } from '../../support/errors.ts'
import { parameter } from '../../transaction/plan/steps.ts'
import { bindExpression } from './expressions.ts'
import { filterFields } from './filter-fields.ts'
import type { Scope } from './scope.ts'

const LONG_LIST = 64

function comparison(
  { binder }: Scope,
  { indexConstants }: Table,
  column: Column,
  operator: string,
  operand: unknown,
): Condition {
  if (operator === 'isNull')
    return binder.ask(operand) ? { op: 'isNull', column } : { op: 'not', of: { op: 'isNull', column } }
  const isList = operator === 'in' || operator === 'notIn'
  const negated = (within: Condition): Condition => (operator === 'in' ? within : { op: 'not', of: within })
  if (operand instanceof Exported)
    return isList
      ? negated({ op: 'in', column, values: operand, long: true })
      : { op: operator as Comparison, column, value: operand }
  const constantFor = (cell: Cell) => indexConstants.indexOf(cell ?? '\0')
  if (!isList) {
    const cell = binder.later(operand, (value) => encode(column, value))
    const constant = indexConstants.length > 0 ? binder.decide(cell, constantFor) : -1
    return { op: operator as Comparison, column, value: constant < 0 ? parameter(cell) : constant }
  }
  const cells = binder.later(operand, (list) => (list as unknown[]).map((each) => encode(column, each)))
  const constantsIn = (all: Cell[]) => [...new Set(all.map(constantFor))]
  const form = binder.decide(cells, (all) =>
    all.every((cell) => constantFor(cell) >= 0) ? constantsIn(all).join() : all.length > LONG_LIST,
  )
  const within: Condition =
    typeof form === 'boolean'
      ? { op: 'in', column, values: parameter((values) => JSON.stringify(cells(values))), long: form }
      : { op: 'or', of: constantsIn(binder.sample(cells)).map((value) => ({ op: 'eq', column, value })) }
  return negated(within)
}

/**
 * In a read, a null operand or an empty filter sets no condition, so that a form can leave a box blank.
 * In a `guard`, the `where` or `require` of a write, it is an error: it would match every row.
 */
export function bindFilter(
  scope: Scope,
  table: Table,
  filter: unknown,
  path: string,
  guard: boolean,
): Condition | undefined {
  return filter === undefined ? undefined : new FilterReader(scope, guard).object(table, filter, path, 0)
}

const and = (parts: Condition[]): Condition | undefined =>
  parts.length > 1 ? { op: 'and', of: parts } : parts[0]

/** Each method is given the path of its input, for errors, and how many relations have led there. */
class FilterReader {
  readonly #scope: Scope
  readonly #guard: boolean

  constructor(scope: Scope, guard: boolean) {
    this.#scope = scope
    this.#guard = guard
  }

  object(table: Table, input: unknown, path: string, depth: number): Condition | undefined {
    return and(this.#all(input, path, (name, value, at) => this.#member(table, name, value, at, depth)))
  }

  #all(
    input: unknown,
    path: string,
    parse: (name: string, value: unknown, at: string) => Condition | undefined,
  ): Condition[] {
    const entries = this.#scope.binder.members(input)
    if (this.#guard && entries.length === 0)
      throw badInput(
        `${path} is ${input ? 'empty' : 'null'}, so it would match every row. Give it a condition.`,
      )
    return entries.flatMap(([name, value]) => {
      if (this.#guard && value === null)
        throw badInput(`${path}.${name} is null. Give it a value, or use isNull to test for null.`)
      return (value !== null && parse(name, value, `${path}.${name}`)) || []
    })
  }

  #member(table: Table, name: string, value: unknown, path: string, depth: number): Condition | undefined {
    const scope = this.#scope
    const { columns, relations, expression } = filterFields(table)
    const [column, relation] = [columns.get(name), relations.get(name)]
    if (column)
      return and(
        this.#all(value, path, (operator, operand) => comparison(scope, table, column, operator, operand)),
      )
    if (relation?.many)
      return and(
        this.#all(value, path, (quantifier, filter, at) =>
          this.#related(relation, quantifier, filter, at, depth + 1),
        ),
      )
    if (relation) return this.#related(relation, 'one', value, path, depth + 1)
    if (name === expression)
      return { op: 'expression', expression: bindExpression(scope, { table }, value, path) }
    if (name === 'not') {
      const inner = this.object(table, value, path, depth)
      return inner && { op: 'not', of: inner }
    }
    const parts = this.#all(value, path, (_, item, at) => this.object(table, item, at, depth))
    if (name === 'and') return and(parts)
    // An alternative that sets no condition matches every row.
    return parts.length < scope.binder.members(value).length ? undefined : { op: 'or', of: parts }
  }

  /** `some: {}` and `none: {}` ask whether there is any row at all, which is a condition even in a guard. */
  #related(
    relation: Relation,
    quantifier: string,
    filter: unknown,
    path: string,
    depth: number,
  ): Condition | undefined {
    const { binder, complexity } = this.#scope
    complexity.addRelations(1, depth)
    const anyRow = (quantifier === 'some' || quantifier === 'none') && binder.members(filter).length === 0
    const where = anyRow ? undefined : this.object(relation.target, filter, path, depth)
    if (!anyRow && !where) return undefined
    const related: Condition = { op: 'related', relation, where, every: quantifier === 'every', depth }
    return quantifier === 'none' ? { op: 'not', of: related } : related
  }
}
