import type { Table } from '../../catalog/model.ts'
import { Namespace } from '../../catalog/names.ts'
import type { FieldSpec } from './builder.ts'
import { generated, listArguments, type TableTypes } from './table-types.ts'

/** The fields of a table's relations. A name by key gives way to the fields that its type has already. */
export function relationFields(
  table: Table,
  typesOf: (table: Table) => TableTypes,
  existing: Iterable<string>,
): Record<string, FieldSpec> {
  const shortNames = table.relations.flatMap(({ field, byKey }) => (byKey ? [] : field))
  const free = new Namespace([...existing, ...shortNames])
  const names = new Map(table.relations.map(({ field, byKey }) => [field, byKey ? free.claim(field) : field]))
  const fields = table.relations.map((relation) => {
    const { field, many, deprecated } = relation
    const target = typesOf(relation.target)
    const advice = deprecated?.use ? `Use ${names.get(deprecated.use)}. ` : ''
    // Row-level security can hide the row that a foreign key points to.
    const nullable =
      relation.target.rowSecurity || relation.unchecked || relation.from.some((column) => !column.notNull)
    const spec = generated({ kind: 'relation', table, relation }, many ? target.connection : target.object, {
      ...(many ? { args: listArguments(target) } : { nullable }),
      deprecationReason: deprecated && advice + deprecated.why,
    })
    return [names.get(field), spec]
  })
  return Object.fromEntries(fields)
}
