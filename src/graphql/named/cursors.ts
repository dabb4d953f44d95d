import { type ASTNode, visit } from 'graphql'
import type { Operation } from '../plan/operation.ts'
import { descendants, type Selected } from '../plan/selected.ts'
import { tableOf } from '../schema/roles.ts'
import { faultAt, placeOf } from './definitions.ts'

/** A cursor holds a row's key and the values that it is sorted by. A caller can read one, and make one up to test a guess. */

const CURSORS = ['cursor', 'startCursor', 'endCursor']

/** The fields of a connection, down to those of its rows. Each is redacted if it or one above it is. */
function* partsOf(
  { children }: Selected,
  redacted = false,
): Generator<{ field: Selected; redacted: boolean }> {
  for (const field of children) {
    yield { field, redacted: redacted || field.redacted }
    if (field.role?.kind === 'part') yield* partsOf(field, redacted || field.redacted)
  }
}

function namesIn(node: ASTNode | undefined): string[] {
  const names: string[] = []
  if (node) visit(node, { ObjectField: ({ name }) => void names.push(name.value) })
  return names
}

/** Throws if a cursor would give a redacted column away. It returns warnings of those that a lent role does not show. */
export function checkCursors(operation: Operation): string[] {
  return [...descendants(operation.rootFields({}))].flatMap((list) => {
    const [table, [node]] = [tableOf(list.role), list.nodes]
    const argument = (name: string) => node?.arguments?.find((each) => each.name.value === name)
    const parts = [...partsOf(list, list.redacted)]
    const isCursor = ({ field, redacted }: (typeof parts)[number]) =>
      !redacted && field.role?.kind === 'part' && CURSORS.includes(field.field?.name ?? '')
    if (!table || !(argument('after') || argument('before') || parts.some(isCursor))) return []
    const fix = 'Page with offset, or sort by columns that are shown.'
    return [...new Set([...namesIn(argument('orderBy')), ...table.key.map(({ field }) => field)])].flatMap(
      (name) => {
        const selected = parts.filter(({ field }) => field.field?.name === name)
        if (selected.some(({ redacted }) => !redacted)) return []
        if (selected.length > 0)
          throw faultAt(node, `The cursors of ${list.key} would give away ${name}, which has @redact. ${fix}`)
        const isColumn = table.columns.some(({ field }) => field === name)
        return operation.isLent && isColumn
          ? `${placeOf(node)}: The cursors of ${list.key} give away ${name}, which it does not show. ${fix}`
          : []
      },
    )
  })
}
