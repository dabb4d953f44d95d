import { parseExact } from './json.ts'
import { Store } from './store.ts'
import type { Trace } from './trace/types.ts'

export type Status = 'COMMITTED' | 'ROLLED_BACK' | 'OPEN' | 'UNKNOWN'
export type HeaderValues = Record<string, string>

export interface Reply<Data = Record<string, unknown>> {
  data?: Data | null
  errors?: { message: string; extensions?: { code?: string } }[]
  extensions?: { transaction?: { status: Status }; trace?: Trace }
}

export interface Params {
  query: string
  variables?: unknown
  operationName?: string | null | undefined
}

export const TRANSACTION_HEADER = 'lockgate-transaction'

/** The `Authorization` header in the headers pane, which the plugins send too. */
export const authorization = new Store('')

export function credentials(): HeaderValues {
  return authorization.get() ? { authorization: authorization.get() } : {}
}

/** Never rejects: a failure to get an answer is a reply with an error. */
async function request<Data>(search: string, init: RequestInit): Promise<Reply<Data>> {
  try {
    const response = await fetch(location.origin + location.pathname + search, init)
    if (!response.headers.get('content-type')?.includes('json')) throw new Error(`HTTP ${response.status}`)
    return parseExact(await response.text()) as Reply<Data>
  } catch (error) {
    return { errors: [{ message: `No answer came from the gateway: ${String(error)}` }] }
  }
}

export function get<Data>(search: string): Promise<Reply<Data>> {
  return request(search, { headers: credentials() })
}

export function post<Data = Record<string, unknown>>(
  params: Params,
  headers = credentials(),
  init: RequestInit = {},
): Promise<Reply<Data>> {
  return request('', {
    ...init,
    method: 'POST',
    headers: { accept: 'application/json', 'content-type': 'application/json', ...headers },
    body: JSON.stringify(params),
  })
}

/** Rolls a transaction back, even while the page is closing. `headers` name it and its caller. */
export function discard(headers: HeaderValues): Promise<unknown> {
  return post({ query: 'mutation { rollbackTransaction }' }, headers, { keepalive: true })
}

export const statusOf = (reply: Reply<unknown>) => reply.extensions?.transaction?.status
export const codeOf = (reply: Reply<unknown>) => reply.errors?.[0]?.extensions?.code
export const problemOf = (reply: Reply<unknown>) => reply.errors?.[0]?.message
