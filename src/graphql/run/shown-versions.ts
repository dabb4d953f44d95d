import type { Column } from '../../catalog/model.ts'
import type { Remembered } from '../../transaction/memory.ts'
import type { Row } from '../../transaction/row.ts'
import { isCurrent, outdatedVersion } from '../../transaction/shown.ts'
import type { Selected } from '../plan/selected.ts'

/** An object of the reply that has a row's `_version`. */
export interface Place {
  row: Row
  /** The root field that it is under. */
  root: unknown
  fields: Selected[]
  holder(): Record<string, unknown> | undefined
}

/** The value that the reply has for a column's field. It throws if the cell does not fit the field's type. */
type Complete = (field: Selected, row: Row) => unknown

/** The columns whose values some fields show or follow. A custom resolver may use any. */
export function columnsBehind(fields: Selected[], row: Row): Column[] {
  return fields.flatMap(({ field, role }) => {
    if (!role) return field ? row.columns : []
    return role.kind === 'column' ? role.column : role.kind === 'relation' ? role.relation.from : []
  })
}

/**
 * Makes each `_version` of a reply belong to the values beside it. The last root field that shows a row shows it
 * as triggers and the commit left it. Values that a later field has overwritten get a version that conflicts.
 */
export class ShownVersions {
  readonly #places = new Map<Remembered, Place[]>()

  get rows(): Iterable<Remembered> {
    return this.#places.keys()
  }

  note(place: Place): void {
    const { remembered } = place.row
    if (!remembered) return
    const places = this.#places.get(remembered)
    if (places) places.push(place)
    else this.#places.set(remembered, [place])
  }

  /** Call it once the request's last statements have answered. */
  correct(complete: Complete): void {
    for (const [{ latest, rekeyedAfter }, places] of this.#places) {
      if (latest === undefined && rekeyedAfter < 0) continue
      const lastRoot = places.at(-1)?.root
      for (const place of places) {
        const { row, root, fields } = place
        const holder = place.holder() ?? {}
        const current = isCurrent(row, columnsBehind(fields, row))
        const final = root === lastRoot && (current || bringUpToDate(place, holder, complete))
        const version = final ? (latest ?? row.version) : current ? row.version : outdatedVersion(row)
        for (const { key, role } of fields) if (role?.kind === 'version') holder[key] = version
      }
    }
  }
}

/** False if it cannot: what a resolver or a relation made of the old values cannot be made again. */
function bringUpToDate({ row, fields }: Place, holder: Record<string, unknown>, complete: Complete): boolean {
  const { final, writes = [] } = row.remembered ?? {}
  const columns = fields.filter(({ role }) => role?.kind === 'column')
  const others = fields.filter((field) => !columns.includes(field))
  if (!final || writes.length > row.writesBefore || !isCurrent(row, columnsBehind(others, row))) return false
  try {
    Object.assign(holder, Object.fromEntries(columns.map((field) => [field.key, complete(field, final)])))
    return true
  } catch {
    return false
  }
}
