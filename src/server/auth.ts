import { LRUCache } from 'lru-cache'
import type { Access } from '../graphql/plan/access.ts'
import { ANYBODY } from '../graphql/plugin.ts'
import { SetupError } from '../support/errors.ts'
import { stringifyExact } from '../support/exact-json.ts'
import type { Logger } from '../support/log.ts'
import type { JwtAuth, Settings } from '../support/settings.ts'
import type { Caller } from '../transaction/lifecycle/open.ts'
import { roleOfToken } from './role-claim.ts'
import { createVerifier, unauthenticated, type VerifiedToken } from './token.ts'

/** Works out the caller from an `Authorization` header. Throws `UNAUTHENTICATED`. */
export type Authenticate = (header: string | null | undefined) => Caller | Promise<Caller>

/** A verified token is remembered this long at most, which is also how late a withdrawn key takes effect. */
const TRUST_MS = 60_000
const TRUSTED_CHARACTERS = 8_000_000

function callerFor(auth: JwtAuth, role: string | undefined, token?: VerifiedToken): Caller {
  if (role === undefined)
    throw unauthenticated(
      `This gateway needs a token with a role in its "${auth.jwt.roleClaim}" claim. Send it as "Authorization: Bearer <token>".`,
    )
  const claims = token?.claims ?? {}
  // A renewed token is the same caller.
  const { iat: _iat, exp: _exp, nbf: _nbf, jti: _jti, ...lasting } = claims
  return {
    // Stored idempotency keys hold a hash of this text, so its form must not change.
    id: stringifyExact([role, claims.iss, claims.sub ?? lasting]),
    principal: {
      role,
      claims: token && Object.keys(claims).length > 0 ? token.text : JSON.stringify({ role }),
    },
    claims,
    admin: role === auth.adminRole,
  }
}

/** Refuses a token for a role that operations are lent, and that nothing names as a caller's. */
export function withoutLentRoles(
  authenticate: Authenticate,
  auth: Settings<unknown>['auth'],
  accesses: Access[],
): Authenticate {
  if (typeof auth !== 'object') return authenticate
  const callers = [
    auth.anonymousRole,
    auth.adminRole,
    ...(auth.roles ?? []),
    ...accesses.flatMap(({ roles }) => roles),
  ]
  const lent = new Set(accesses.map(({ as }) => as).filter((role) => !callers.includes(role)))
  const check = (caller: Caller) => {
    if (!lent.has(caller.principal?.role)) return caller
    throw unauthenticated(
      "The token's role is only lent to named operations. Get a token with a caller's role, or add this one to auth.roles.",
    )
  }
  return (header) => {
    const found = authenticate(header)
    return found instanceof Promise ? found.then(check) : check(found)
  }
}

export function createAuthenticator(auth: Settings<unknown>['auth'], logger: Logger): Authenticate {
  if (auth === undefined || auth === 'none') return () => ANYBODY
  if (auth.anonymousRole === 'none')
    throw new SetupError('auth.anonymousRole: "none" is not a role. Leave the key out to require a token.')
  const verify = createVerifier(auth.jwt, logger)
  const trusted = new LRUCache<string, { caller: Caller; until: number }>({
    maxSize: TRUSTED_CHARACTERS,
    sizeCalculation: (_, header) => header.length,
  })
  let warned = false

  const admit = async (header: string): Promise<Caller> => {
    const sent = /^Bearer +(\S+)$/i.exec(header)?.[1]
    if (!sent) throw unauthenticated('The Authorization header must have the form "Bearer <token>".')
    const token = await verify(sent)
    const role = roleOfToken(token.claims, auth)
    const caller = callerFor(auth, role ?? auth.anonymousRole, token)
    if (role === undefined && !warned) {
      warned = true
      logger.warn(
        { claims: Object.keys(token.claims) },
        `A valid token has no role in its "${auth.jwt.roleClaim}" claim, so it runs as auth.anonymousRole. If its role is elsewhere, set auth.jwt.roleClaim. This is logged once.`,
      )
    }
    trusted.set(header, { caller, until: Math.min(Date.now() + TRUST_MS, token.expiresAt) })
    return caller
  }

  return (header) => {
    if (!header) return callerFor(auth, auth.anonymousRole)
    const known = trusted.get(header)
    return known && Date.now() < known.until ? known.caller : admit(header)
  }
}
