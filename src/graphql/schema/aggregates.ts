import type { Column, ColumnType } from '../../catalog/model.ts'
import { builtInType, INTEGER } from '../../catalog/virtual.ts'
import { type FieldSpec, outputObject } from './builder.ts'
import type { Statistic } from './roles.ts'
import { isNumber } from './table-inputs.ts'
import { generated, type TableTypes, type TypeTools } from './table-types.ts'

const [BIGINT, DECIMAL] = [builtInType('bigint', 'int8'), builtInType('decimal', 'numeric')]
const COMPARED = ['text', 'enum', 'date', 'timestamp', 'timestamptz']

const hasExtremes = (column: Column) =>
  isNumber(column) ||
  (column.type.dimensions === 0 &&
    column.type.ordered &&
    (COMPARED.includes(column.type.kind) || ['time', 'interval'].includes(column.type.base.name)))

/** A sum of integers can outgrow their type, and their mean has a fraction. */
function typeOf(name: Statistic, { type }: Column): ColumnType {
  if (name === 'min' || name === 'max' || type.kind === 'float') return type
  return name === 'sum' && type.kind !== 'decimal' ? BIGINT : DECIMAL
}

/** A connection's `aggregate`. `min` and `max` share a type, whose fields learn from their parent which they are. */
export function aggregateField(
  { table, names: { type } }: TableTypes,
  { builder, names, values }: TypeTools,
): FieldSpec {
  const visible = table.columns.filter(({ hidden }) => !hidden)
  const statistics = (suffix: string, name: Statistic, columns: Column[]) => {
    const fields = columns.map((column) => {
      const own = typeOf(name, column)
      return [
        column.field,
        generated({ kind: 'statistic', column, type: own }, values.typeOf({ type: own }), { nullable: true }),
      ]
    })
    return columns.length > 0
      ? outputObject(builder, names.freeType(type + suffix), {}, () => Object.fromEntries(fields))
      : undefined
  }
  const extremes = statistics('Extremes', 'min', visible.filter(hasExtremes))
  const groups = {
    sum: statistics('Sums', 'sum', visible.filter(isNumber)),
    avg: statistics('Averages', 'avg', visible.filter(isNumber)),
    min: extremes,
    max: extremes,
  }
  const aggregate = outputObject(builder, names.freeType(`${type}Aggregate`), {}, () => ({
    count: generated({ kind: 'statistic', column: undefined, type: INTEGER }, 'Int'),
    ...Object.fromEntries(
      Object.entries(groups).map(([name, group]) => [
        name,
        group && generated({ kind: 'statistics', name: name as Statistic }, group),
      ]),
    ),
  }))
  return generated({ kind: 'aggregate' }, aggregate, {
    description: 'Over all the rows that match, on all pages.',
  })
}
