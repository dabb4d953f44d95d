import type { Column, Relation, Table } from '../../catalog/model.ts'
import { Namespace } from '../../catalog/names.ts'

/** The members of a table's filter, by name. An order has the relations to one row under the same names. */
interface FilterFields {
  columns: Map<string, Column>
  relations: Map<string, Relation>
  expression: string
}

const LOGIC = ['and', 'or', 'not']
const fieldsByTable = new WeakMap<Table, FilterFields>()

/** A name that is taken gets `_` appended. `and`, `or` and `not` come first, then columns, then the rest. */
export function filterFields(table: Table): FilterFields {
  let fields = fieldsByTable.get(table)
  if (!fields) {
    const visible = table.columns.filter((column) => !column.hidden)
    const taken = new Namespace([...LOGIC, ...visible.map((column) => column.field)])
    const nameOf = ({ field }: Column) => (LOGIC.includes(field) ? taken.claim(field) : field)
    fields = {
      columns: new Map(visible.map((column) => [nameOf(column), column])),
      expression: taken.claim('_expr'),
      relations: new Map(table.relations.map((relation) => [taken.claim(relation.field), relation])),
    }
    fieldsByTable.set(table, fields)
  }
  return fields
}
