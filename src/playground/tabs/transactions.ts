import {
  credentials,
  discard,
  type HeaderValues,
  type Params,
  post,
  type Reply,
  statusOf,
  TRANSACTION_HEADER,
} from '../client.ts'
import { Store } from '../store.ts'
import { postTraced } from '../trace/traces.ts'
import { showReply } from './editors.ts'
import { inspect, takeId } from './operation.ts'

/** By tab: the headers that join its open transaction, as the caller that began it. */
export const joined = new Store<Record<string, HeaderValues | undefined>>({})
/** The requests that have no answer yet. */
export const pending = new Store<{ tab: string; controller: AbortController }[]>([])

const setJoined = (tab: string, headers?: HeaderValues) => joined.set({ ...joined.get(), [tab]: headers })

/** Sends a tab's operation. A mutation joins the tab's transaction, unless the user names one. */
export async function sendFrom(tab: string, asked: Params, typed: HeaderValues): Promise<Reply> {
  const { params, isMutation, joins } = inspect(asked)
  const own = joined.get()[tab]
  const headers = joins ? { ...own, ...typed } : typed
  const request = { tab, controller: new AbortController() }
  pending.set([...pending.get(), request])
  const reply = await (isMutation ? postTraced : post)(params, headers, { signal: request.controller.signal })
  pending.set(pending.get().filter((each) => each !== request))

  const [id, status] = [takeId(reply), statusOf(reply)]
  const current = joined.get()[tab]
  if (id && status === 'OPEN') {
    // Two requests that each begin one can be under way at once, and a tab has room for one.
    if (current) void discard(current)
    const { authorization } = headers
    setJoined(tab, { ...(authorization && { authorization }), [TRANSACTION_HEADER]: id })
  } else if (status && status !== 'OPEN' && current?.[TRANSACTION_HEADER] === headers[TRANSACTION_HEADER]) {
    setJoined(tab)
  }
  showReply(tab, reply)
  return reply
}

export function endTransaction(tab: string, how: 'Commit' | 'Rollback'): void {
  void sendFrom(tab, { query: `mutation ${how} { ${how.toLowerCase()}Transaction }` }, credentials())
}

/** The gateway rolls back the transaction of a client that disconnects. */
export function cancel(tab: string): void {
  for (const request of pending.get()) if (request.tab === tab) request.controller.abort()
}

/** Rolls back whatever belongs to a tab that is gone. */
export function keepOnly(tabs: string[]): void {
  for (const { tab } of pending.get()) if (!tabs.includes(tab)) cancel(tab)
  for (const [tab, headers] of Object.entries(joined.get())) {
    if (!headers || tabs.includes(tab)) continue
    void discard(headers)
    setJoined(tab)
  }
}
