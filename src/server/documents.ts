import { GraphQLError } from 'graphql'
import type { Registry } from '../graphql/named/registry.ts'
import type { Operation } from '../graphql/plan/operation.ts'
import { mayRun } from '../graphql/run/admission.ts'
import { badInput } from '../support/errors.ts'
import { didYouMean } from '../support/suggest.ts'
import { type Caller, hasAdminRole } from '../transaction/lifecycle/open.ts'
import type { Params } from './params.ts'
import { httpError } from './respond.ts'

const LONGEST_ID = 200

/** As with a document that is not valid, the status is 200 under `application/json`. */
function forbidden(message: string): GraphQLError {
  return new GraphQLError(message, {
    extensions: { code: 'FORBIDDEN', retryable: false, http: { spec: true, status: 403 } },
  })
}

/** Apollo's and urql's links know this reply by its message, and then send the text. */
const sendTheText = () =>
  new GraphQLError('PersistedQueryNotFound', {
    extensions: {
      code: 'PERSISTED_QUERY_NOT_FOUND',
      http: { status: 200, headers: { 'cache-control': 'no-store' } },
    },
  })

function candidatesFor(
  registry: Registry,
  { query, documentId, extensions }: Params,
  caller: Caller,
): Operation[] {
  if (documentId != null) {
    if (typeof documentId !== 'string' || query != null)
      throw httpError(
        badInput('documentId is the name or the hash of a named operation, and is sent without query.'),
        400,
      )
    const found = registry.byId(documentId)
    if (found.length > 0) return found
    const names = registry.all.flatMap((each) => (mayRun(each, caller) && each.named?.name) || [])
    const advice = documentId.includes(':')
      ? 'Send its name, or its text.'
      : didYouMean(documentId.slice(0, LONGEST_ID), names)
    throw forbidden(`No named operation has this documentId. ${advice}`)
  }
  if (typeof query === 'string') return registry.byText(query)
  const hash: unknown = query == null ? extensions?.persistedQuery?.sha256Hash : undefined
  const found = typeof hash === 'string' ? registry.byId(`sha256:${hash}`) : undefined
  if (found?.length === 0) throw sendTheText()
  return found ?? []
}

/** The named operation that a request asks for. Undefined if it has a document of its own, and may run that. */
export function namedOperationFor(
  registry: Registry,
  params: Params,
  caller: Caller,
  onlyOperations: boolean,
): Operation | undefined {
  const candidates = candidatesFor(registry, params, caller)
  if (candidates.length === 0) {
    if (!onlyOperations || hasAdminRole(caller)) return undefined
    throw forbidden(
      'This gateway runs only its named operations, and this document is none of them. Send one unchanged, or its documentId.',
    )
  }
  const { operationName } = params
  const found =
    operationName == null ? candidates : candidates.filter(({ named }) => named?.name === operationName)
  if (found.length === 1) return found[0]
  const names = candidates.map(({ named }) => named?.name).join(', ')
  throw httpError(badInput(`operationName has to name one of the document's operations: ${names}.`), 400)
}
