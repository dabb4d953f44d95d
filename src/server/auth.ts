import type { Plugin } from 'graphql-yoga'
import { createRemoteJWKSet, errors, type JWTPayload, type JWTVerifyGetKey, jwtVerify } from 'jose'
import { LRUCache } from 'lru-cache'
import { ANYBODY } from '../graphql/plugin.ts'
import { LockgateError, SetupError } from '../support/errors.ts'
import type { Logger } from '../support/log.ts'
import type { JwtAuth, Settings } from '../support/settings.ts'
import type { Caller } from '../transaction/open.ts'
import { httpError } from './respond.ts'

/** Works out the caller from an `Authorization` header. Throws `UNAUTHENTICATED`. */
export type Authenticate = (header: string | null | undefined) => Caller | Promise<Caller>

/** A verified token is remembered this long at most, which is also how late a withdrawn key takes effect. */
const TRUST_MS = 60_000
const TRUSTED_CHARACTERS = 8_000_000

const unauthenticated = (message: string) => new LockgateError('UNAUTHENTICATED', message)

/** To PostgreSQL the role "none" means the login itself, which no request may run as. */
const isRole = (role: unknown): role is string =>
  typeof role === 'string' && role !== 'none' && /^[^\0]+$/.test(role)

/** A claim's name may itself hold dots, as a URL does. Otherwise dots lead into nested claims. */
function claimAt(claims: JWTPayload, name: string): unknown {
  if (Object.hasOwn(claims, name)) return claims[name]
  return name
    .split('.')
    .reduce<unknown>(
      (value, part) => (Object.hasOwn(Object(value), part) ? Reflect.get(Object(value), part) : undefined),
      claims,
    )
}

function callerFor(auth: JwtAuth, claims: JWTPayload): Caller {
  const role = claimAt(claims, auth.jwt.roleClaim) ?? auth.anonymousRole
  if (role === undefined)
    throw unauthenticated(
      `This gateway needs a token with a "${auth.jwt.roleClaim}" claim. Send it as "Authorization: Bearer <token>".`,
    )
  if (!isRole(role))
    throw unauthenticated(`The token's "${auth.jwt.roleClaim}" claim is not the name of a role.`)
  // A renewed token is the same caller.
  const { iat: _iat, exp: _exp, nbf: _nbf, jti: _jti, ...lasting } = claims
  return {
    id: JSON.stringify([role, claims.iss, claims.sub ?? lasting]),
    principal: { role, claims: JSON.stringify(Object.keys(claims).length > 0 ? claims : { role }) },
    admin: role === auth.adminRole,
  }
}

export function createAuthenticator(auth: Settings<unknown>['auth'], logger: Logger): Authenticate {
  if (auth === undefined || auth === 'none') return () => ANYBODY
  if (auth.anonymousRole === 'none')
    throw new SetupError('auth.anonymousRole: "none" is not a role. Leave the key out to require a token.')
  const { secret, jwksUrl, issuer, audience } = auth.jwt
  const shared = new TextEncoder().encode(secret)
  const keys: JWTVerifyGetKey = jwksUrl ? createRemoteJWKSet(new URL(jwksUrl)) : () => shared
  const algorithms = jwksUrl ? undefined : ['HS256', 'HS384', 'HS512']
  const trusted = new LRUCache<string, { caller: Caller; until: number }>({
    maxSize: TRUSTED_CHARACTERS,
    sizeCalculation: (_, header) => header.length,
  })

  async function verify(header: string): Promise<Caller> {
    const token = /^Bearer +(\S+)$/i.exec(header)?.[1]
    if (!token) throw unauthenticated('The Authorization header must have the form "Bearer <token>".')
    const { payload } = await jwtVerify(token, keys, { issuer, audience, algorithms }).catch(
      (err: unknown) => {
        const keysAtFault =
          !(err instanceof errors.JOSEError) || /^ERR_(JWKS_(TIMEOUT|INVALID)|JOSE_GENERIC)/.test(err.code)
        if (!keysAtFault) throw unauthenticated(`The token is not valid: ${err.message}. Get a new one.`)
        logger.error({ err }, 'The keys at auth.jwt.jwksUrl could not be used.')
        throw new LockgateError(
          'UNAUTHENTICATED',
          "The token could not be checked against its issuer's keys. Try again.",
          { retryable: true },
        )
      },
    )
    const caller = callerFor(auth as JwtAuth, payload)
    trusted.set(header, { caller, until: Math.min(Date.now() + TRUST_MS, (payload.exp ?? Infinity) * 1000) })
    return caller
  }

  return (header) => {
    if (!header) return callerFor(auth, {})
    const known = trusted.get(header)
    return known && Date.now() < known.until ? known.caller : verify(header)
  }
}

/** Refuses a GraphQL request before its body is read, unless it has a caller. */
export function useAuth(authenticate: Authenticate, callers: WeakMap<Request, Caller>): Plugin {
  return {
    async onRequestParse({ request }) {
      try {
        callers.set(request, await authenticate(request.headers.get('authorization')))
      } catch (error) {
        throw error instanceof LockgateError ? httpError(error, 401, { 'WWW-Authenticate': 'Bearer' }) : error
      }
    },
  }
}
