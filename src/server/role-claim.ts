import { type Claims, claimAt } from '../support/claims.ts'
import type { JwtAuth } from '../support/settings.ts'
import { unauthenticated } from './token.ts'

/** To PostgreSQL the role "none" means the login itself, which no request may run as. */
const isRole = (role: string) => role !== 'none' && /^[^\0]+$/.test(role)

/** The role that a token runs as, or undefined if it names none. Throws `UNAUTHENTICATED` rather than guess. */
export function roleOfToken(claims: Claims, { jwt: { roleClaim }, roles }: JwtAuth): string | undefined {
  const claim = claimAt(claims, roleClaim) ?? []
  const named: unknown[] = Array.isArray(claim) ? [...new Set(claim)] : [claim]
  const refusal = (fault: string) => unauthenticated(`The token's "${roleClaim}" claim ${fault}`)
  if (!named.every((each) => typeof each === 'string'))
    throw refusal('is neither the name of a role nor a list of names.')
  const [first] = named
  if (first === undefined) return undefined
  if (roles) {
    const role = roles.find((each) => named.includes(each))
    if (role !== undefined) return role
    throw refusal(
      'names no role that is in auth.roles. Get a token with one of those, or add its role there.',
    )
  }
  if (named.length > 1)
    throw refusal('names several roles. Set auth.roles to the roles that count, in order of preference.')
  if (!isRole(first)) throw refusal('is not the name of a role.')
  return first
}
