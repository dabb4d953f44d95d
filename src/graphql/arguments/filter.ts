import type { Column, Table } from '../../catalog/model.ts'
import { Namespace } from '../../catalog/names.ts'
import { type Cell, encode } from '../../catalog/values.ts'
import type { Comparison, Condition } from '../../database/sql/spec.ts'
import { badInput } from '../../support/errors.ts'
import { parameter } from '../../transaction/plan/steps.ts'
import type { Binder } from './binder.ts'

const LOGIC = ['and', 'or', 'not']
const LONG_LIST = 64
const fieldsByTable = new WeakMap<Table, Map<string, Column>>()

/** The columns by their names in a filter, where `and`, `or` and `not` are taken. */
export function filterFields(table: Table): Map<string, Column> {
  let fields = fieldsByTable.get(table)
  if (!fields) {
    const visible = table.columns.filter((column) => !column.hidden)
    const taken = new Namespace([...LOGIC, ...visible.map((column) => column.field)])
    fields = new Map(
      visible.map((column) => [
        LOGIC.includes(column.field) ? taken.claim(column.field) : column.field,
        column,
      ]),
    )
    fieldsByTable.set(table, fields)
  }
  return fields
}

function comparison(
  binder: Binder,
  { indexConstants }: Table,
  column: Column,
  operator: string,
  operand: unknown,
): Condition {
  if (operator === 'isNull')
    return binder.ask(operand) ? { op: 'isNull', column } : { op: 'not', of: { op: 'isNull', column } }
  const constantFor = (cell: Cell) => indexConstants.indexOf(cell ?? '\0')
  if (operator !== 'in' && operator !== 'notIn') {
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
  return operator === 'in' ? within : { op: 'not', of: within }
}

/**
 * In a read, a null operand or an empty filter sets no condition, so that a form can leave a box blank.
 * In a `guard`, the `where` or `require` of a write, it is an error: it would match every row.
 */
export function bindFilter(
  binder: Binder,
  table: Table,
  filter: unknown,
  path: string,
  guard: boolean,
): Condition | undefined {
  const all = (
    input: unknown,
    at: string,
    parse: (name: string, value: unknown, at: string) => Condition | undefined,
  ) => {
    const entries = binder.members(input)
    if (guard && entries.length === 0) {
      throw badInput(
        `${at} is ${input ? 'empty' : 'null'}, so it would match every row. Give it a condition.`,
      )
    }
    const parts: Condition[] = []
    for (const [name, value] of entries) {
      if (guard && value === null)
        throw badInput(`${at}.${name} is null. Give it a value, or use isNull to test for null.`)
      const part = value === null ? undefined : parse(name, value, `${at}.${name}`)
      if (part) parts.push(part)
    }
    return parts
  }
  const and = (parts: Condition[]): Condition | undefined =>
    parts.length > 1 ? { op: 'and', of: parts } : parts[0]

  const parseObject = (input: unknown, where: string): Condition | undefined =>
    and(
      all(input, where, (name, value, at) => {
        const column = filterFields(table).get(name)
        if (column)
          return and(
            all(value, at, (operator, operand) => comparison(binder, table, column, operator, operand)),
          )
        if (name === 'not') {
          const inner = parseObject(value, at)
          return inner && { op: 'not', of: inner }
        }
        const parts = all(value, at, (_, item, itemAt) => parseObject(item, itemAt))
        if (name === 'and') return and(parts)
        // An alternative that sets no condition matches every row.
        return parts.length < binder.members(value).length ? undefined : { op: 'or', of: parts }
      }),
    )
  return filter === undefined ? undefined : parseObject(filter, path)
}
