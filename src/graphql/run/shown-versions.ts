import type { Column } from '../../catalog/model.ts'
import type { Row, RowState } from '../../transaction/rows/row.ts'
import type { Selected } from '../plan/selected.ts'

/** An object of the reply that has a row's `_version`. */
export interface Showing {
  row: Row
  /** The root field that it is under. */
  root: unknown
  fields: Selected[]
  holder(): Record<string, unknown> | undefined
}

/** The part of the reply for some columns' fields. It throws if a cell does not fit its field's type. */
type Complete = (fields: Selected[], row: Row) => object

/** The columns whose values some fields show or follow. A custom resolver or a computed value may use any. */
export function columnsBehind(fields: Selected[], row: Row): Column[] {
  return fields.flatMap(({ field, role }) => {
    if (!role || role.kind === 'computed' || role.kind === 'function')
      return field ? row.columns.filter(({ computed }) => !computed) : []
    return role.kind === 'column' ? role.column : role.kind === 'relation' ? role.relation.from : []
  })
}

/**
 * Makes each `_version` of a reply belong to the values beside it. The last root field that shows a row shows it
 * as triggers and the commit left it. Values that a later field has overwritten get a version that conflicts.
 */
export class ShownVersions {
  readonly #showings = new Map<RowState, Showing[]>()

  get rows(): Iterable<RowState> {
    return this.#showings.keys()
  }

  note(showing: Showing): void {
    const { state } = showing.row
    if (!state) return
    const showings = this.#showings.get(state)
    if (showings) showings.push(showing)
    else this.#showings.set(state, [showing])
  }

  /** Call it once the request's last statements have answered. */
  correct(complete: Complete): void {
    for (const [{ latest, rekeyedAfter }, showings] of this.#showings) {
      if (latest === undefined && rekeyedAfter < 0) continue
      const lastRoot = showings.at(-1)?.root
      for (const showing of showings) {
        const { row, root, fields } = showing
        const holder = showing.holder() ?? {}
        const current = row.isCurrent(columnsBehind(fields, row))
        const final = root === lastRoot && (current || bringUpToDate(showing, holder, complete))
        const version = final ? (latest ?? row.version) : current ? row.version : row.outdatedVersion
        for (const { key, role } of fields) if (role?.kind === 'version') holder[key] = version
      }
    }
  }
}

/** False if it cannot: what a resolver or a relation made of the old values cannot be made again. */
function bringUpToDate(
  { row, fields }: Showing,
  holder: Record<string, unknown>,
  complete: Complete,
): boolean {
  const { final, writes = [] } = row.state ?? {}
  const columns = fields.filter(({ role }) => role?.kind === 'column')
  const others = fields.filter((field) => !columns.includes(field))
  if (!final || writes.length > row.writesBefore || !row.isCurrent(columnsBehind(others, row))) return false
  try {
    Object.assign(holder, complete(columns, final))
    return true
  } catch {
    return false
  }
}
