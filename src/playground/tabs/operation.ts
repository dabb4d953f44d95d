import { type DocumentNode, getOperationAST, parse, visit } from 'graphql'
import type { Params, Reply } from '../client.ts'
import { isRecord } from '../json.ts'

const ID_ALIAS = '_idForTab'

function tryParse(query: string): DocumentNode | undefined {
  try {
    return parse(query)
  } catch {
    // The gateway says what is wrong with it.
    return undefined
  }
}

/** Makes `beginTransaction` also select the id, which the user may have left out or renamed. */
export function inspect({ query, variables, operationName }: Params) {
  const document = tryParse(query)
  // Just after an edit, GraphiQL still gives the name of the operation that was there before.
  const operation = document && (getOperationAST(document) ?? getOperationAST(document, operationName))
  const isMutation = operation?.operation === 'mutation'
  const ends: number[] = []
  let administers = false
  if (document && isMutation) {
    visit(document, {
      Field({ name, selectionSet }) {
        if (name.value === 'beginTransaction' && selectionSet?.loc) ends.push(selectionSet.loc.end - 1)
        administers ||= name.value === '_rollback'
        return false
      },
    })
  }
  const params: Params = {
    query: ends.reduceRight((text, end) => `${text.slice(0, end)} ${ID_ALIAS}: id ${text.slice(end)}`, query),
    variables,
    operationName: operation ? operation.name?.value : operationName,
  }
  return { params, isMutation, joins: isMutation && !administers }
}

/** Removes the id that `inspect` asked for from the reply, and returns it. */
export function takeId({ data }: Reply): string | undefined {
  const begun = Object.values(data ?? {})
    .filter(isRecord)
    .find((value) => ID_ALIAS in value)
  if (!begun) return undefined
  const id = String(begun[ID_ALIAS])
  delete begun[ID_ALIAS]
  return id
}
