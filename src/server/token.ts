import { base64url, errors, type JWTVerifyOptions, jwtVerify } from 'jose'
import type { Claims } from '../support/claims.ts'
import { LockgateError } from '../support/errors.ts'
import { parseExact } from '../support/exact-json.ts'
import type { Logger } from '../support/log.ts'
import type { JwtAuth } from '../support/settings.ts'
import { IssuerKeys } from './issuer-keys.ts'

export interface VerifiedToken {
  claims: Claims
  /** The claims' JSON, as it was signed. */
  text: string
  /** In ms since the epoch. */
  expiresAt: number
}

/** How far the issuer's clock may be ahead of ours. It applies to `nbf`, and never to `exp`. */
const CLOCK_TOLERANCE_SECONDS = 30
const SHARED_KEY_ALGORITHMS = ['HS256', 'HS384', 'HS512']

export const unauthenticated = (message: string) => new LockgateError('UNAUTHENTICATED', message)

const invalid = (reason: string) => unauthenticated(`The token is not valid: ${reason}. Get a new one.`)

/** The function that it returns checks a token's signature, times, issuer and audience, or throws `UNAUTHENTICATED`. */
export function createVerifier(
  { secret, jwksUrl, issuer, audience }: JwtAuth['jwt'],
  logger: Logger,
): (token: string) => Promise<VerifiedToken> {
  const options: JWTVerifyOptions = { issuer, audience, clockTolerance: CLOCK_TOLERANCE_SECONDS }
  const issuerKeys = jwksUrl === undefined ? undefined : new IssuerKeys(jwksUrl, logger)
  const sharedKey = new TextEncoder().encode(secret)

  return async (token) => {
    const verifying =
      issuerKeys?.verify(token, options) ??
      jwtVerify(token, sharedKey, { ...options, algorithms: SHARED_KEY_ALGORITHMS })
    const { payload } = await verifying.catch((error: unknown) => {
      throw error instanceof errors.JOSEError ? invalid(error.message) : error
    })
    // jose grants its tolerance at both ends of a token's life.
    const expiresAt = (payload.exp ?? Infinity) * 1000
    if (Date.now() >= expiresAt) throw invalid('"exp" claim timestamp check failed')
    // jose's payload has been through JSON.parse, which rounds.
    const text = new TextDecoder().decode(base64url.decode(token.split('.')[1] ?? ''))
    return { claims: parseExact(text) as Claims, text, expiresAt }
  }
}
