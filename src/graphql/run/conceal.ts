import { LockgateError } from '../../support/errors.ts'
import { CheckFailed } from '../../transaction/rows/errors.ts'
import { descendants, type Selected } from '../plan/selected.ts'
import { isDeliberate } from './custom-resolvers.ts'
import type { Fault } from './errors.ts'
import type { Secrets } from './run.ts'

/**
 * A client that writes `@redact` hides nothing from itself. In a named operation the directive keeps a secret, which
 * an error could give away: by a key, a version, a count or a trigger's message.
 */

/** For each root field that has to do with a secret, whether it takes one from an export or only finds one. */
function secretFields(fields: Iterable<Selected>): Map<string, 'takes' | 'finds'> {
  const [secret, exported] = [new Map<string, 'takes' | 'finds'>(), new Set<string>()]
  for (const root of fields) {
    const all = [...descendants([root])]
    const takes = () => [...root.uses].some((name) => exported.has(name))
    if (!takes() && !all.some(({ redacted }) => redacted)) continue
    for (const name of all.flatMap(({ exports }) => exports)) exported.add(name)
    secret.set(root.key, takes() ? 'takes' : 'finds')
  }
  return secret
}

/** These say nothing of any row, unless they come from an export or from a statement on a table. */
const ABOUT_THE_REQUEST = ['BAD_USER_INPUT', 'LIMIT_EXCEEDED']
const ABOUT_THE_SERVER = [
  'INTERNAL_ERROR',
  'COMMIT_UNKNOWN',
  'DATABASE_UNAVAILABLE',
  'OVERLOADED',
  'TRANSACTION_TIMEOUT',
]

export function concealed(faults: Fault[], secrets: Secrets | undefined): Fault[] {
  if (!secrets) return faults
  const secret = secretFields(secrets.fields)
  return faults.map((fault) => {
    const { error, nodes } = fault
    const [root] = fault.path ?? []
    const kind = secret.get(String(root)) ?? (secrets.inherited ? 'finds' : undefined)
    if (root !== undefined && !kind) return fault
    // The place of an item would tell how long a list is.
    const place = { nodes, path: root === undefined ? undefined : [root] }
    if (isDeliberate(error)) return { ...place, error: withheld(new LockgateError('REJECTED', '')) }
    if (!(error instanceof LockgateError) || ABOUT_THE_SERVER.includes(error.code)) return { ...place, error }
    if (ABOUT_THE_REQUEST.includes(error.code) && kind !== 'takes' && !error.details.table) return fault
    const namesNoRow = root === undefined && error.code !== 'REJECTED' && !error.details.table
    return namesNoRow ? fault : { ...place, error: withheld(error) }
  })
}

/** The message of a `@check` is the operation's own, so it stays. */
function withheld(error: LockgateError): LockgateError {
  const { code, retryable } = error
  const message = `The operation failed with ${code}. The details concern a field with @redact, so they are not shown.`
  return new LockgateError(code, error instanceof CheckFailed ? error.message : message, { retryable })
}
