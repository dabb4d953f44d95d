export interface Example {
  group: 'Named operations' | 'Reading' | 'Writing' | 'Expressions' | 'Locking' | 'Transactions'
  title: string
  /** What happens when it is run, under the manager in force. It names each error code that may come. */
  expect: string
  query: string
  variables?: Record<string, unknown>
  headers?: Record<string, string>
}

export function idempotencyHeader(): Record<string, string> {
  return { 'Idempotency-Key': crypto.getRandomValues(new Uint32Array(4)).join('-') }
}

export const WATCH_LOCKS: Example = {
  group: 'Transactions',
  title: 'Who holds what',
  expect: 'The query behind the Locks panel. With auth on, it is FORBIDDEN to all but the admin role.',
  query: `query Locks { _locks { id label ageMs rows { table key level rowLocked } waiting { ms blockedBy } } }`,
}
