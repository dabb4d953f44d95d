import {
  createRemoteJWKSet,
  decodeProtectedHeader,
  errors,
  type JWTVerifyGetKey,
  type JWTVerifyOptions,
  type JWTVerifyResult,
  jwtVerify,
} from 'jose'
import { LockgateError } from '../support/errors.ts'
import type { Logger } from '../support/log.ts'

const KEPT_MS = 10 * 60_000
/** Fetches that let no token in are rationed: this many at once, and then one for each interval. */
const FETCH_BURST = 3
const FETCH_INTERVAL_MS = 5000

const unchecked = () =>
  new LockgateError(
    'UNAUTHENTICATED',
    "The token could not be checked against its issuer's keys. Try again in a few seconds.",
    { retryable: true },
  )

const isBadSignature = (error: unknown) => error instanceof errors.JWSSignatureVerificationFailed

/** A token's fault, as opposed to that of a key which the issuer has published. */
const isTokenAtFault = (error: unknown) =>
  error instanceof errors.JOSEError && !(error instanceof errors.JWKSInvalid)

/**
 * The public keys at `jwksUrl`. A token that none of them has signed may have a newer key, so they are fetched
 * again at once. Anybody can send such tokens, so those fetches are rationed.
 */
export class IssuerKeys {
  readonly #remote: ReturnType<typeof createRemoteJWKSet>
  readonly #logger: Logger
  /** How many fetches have begun. */
  #fetches = 0
  #fetching: Promise<void> | undefined
  /** Which fetch brought the keys in use, and when. */
  #held = { fetch: 0, at: -Infinity }
  #ration = { left: FETCH_BURST, at: Date.now() }

  constructor(url: string, logger: Logger) {
    // With these options, jose fetches only when it is told to.
    this.#remote = createRemoteJWKSet(new URL(url), { cooldownDuration: Infinity, cacheMaxAge: Infinity })
    this.#logger = logger
  }

  /** Throws jose's error for a bad token, and a retryable `UNAUTHENTICATED` for one that cannot be checked. */
  async verify(token: string, options: JWTVerifyOptions): Promise<JWTVerifyResult> {
    const fetchesBefore = this.#fetches
    for (;;) {
      const held = this.#held
      // Only a fetch that began after the token arrived is sure to have its key.
      const upToDate = held.fetch > fetchesBefore
      try {
        const verified = await this.#verifyWithHeldKeys(token, options)
        // Only the issuer can make a fetch let a token in, so that fetch does not count against the ration.
        if (upToDate) this.#ration.left++
        return verified
      } catch (error) {
        if (!isTokenAtFault(error)) throw this.#unusable(error)
        if (upToDate || !(error instanceof errors.JWKSNoMatchingKey || isBadSignature(error))) throw error
        if (held !== this.#held) continue
        if (!this.#fetching && !this.#takeFromRation())
          throw isBadSignature(error) && decodeProtectedHeader(token).kid !== undefined ? error : unchecked()
        this.#fetching ??= this.#fetch()
        await this.#fetching
      }
    }
  }

  async #verifyWithHeldKeys(token: string, options: JWTVerifyOptions): Promise<JWTVerifyResult> {
    const keyFor: JWTVerifyGetKey = (header, parts) => {
      if (Date.now() >= this.#held.at + KEPT_MS) throw new errors.JWKSNoMatchingKey()
      return this.#remote(header, parts)
    }
    try {
      return await jwtVerify(token, keyFor, options)
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error
      // During a rotation, a token without a key id may have been signed with any of them.
      for await (const key of error) {
        try {
          return await jwtVerify(token, key, options)
        } catch (failure) {
          if (!isBadSignature(failure)) throw failure
        }
      }
      throw new errors.JWSSignatureVerificationFailed()
    }
  }

  #takeFromRation(): boolean {
    const now = Date.now()
    const earned = Math.max(0, now - this.#ration.at) / FETCH_INTERVAL_MS
    const left = Math.min(FETCH_BURST, this.#ration.left + earned)
    this.#ration = { left: left >= 1 ? left - 1 : left, at: now }
    return left >= 1
  }

  async #fetch(): Promise<void> {
    const fetch = ++this.#fetches
    try {
      await this.#remote.reload()
      this.#held = { fetch, at: Date.now() }
    } catch (error) {
      throw this.#unusable(error)
    } finally {
      this.#fetching = undefined
    }
  }

  #unusable(err: unknown): LockgateError {
    this.#logger.error({ err }, 'The keys at auth.jwt.jwksUrl could not be used.')
    return unchecked()
  }
}
