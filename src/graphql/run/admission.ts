import {
  GraphQLError,
  GraphQLFloat,
  GraphQLInt,
  GraphQLString,
  getNullableType,
  valueFromASTUntyped,
} from 'graphql'
import { claimAt } from '../../support/claims.ts'
import { badInput, LockgateError } from '../../support/errors.ts'
import { ExactNumber, stringifyExact } from '../../support/exact-json.ts'
import type { Caller } from '../../transaction/lifecycle/open.ts'
import type { Operation } from '../plan/operation.ts'
import { ownDirectives } from '../plan/selected.ts'
import type { Request } from './run.ts'

const forbidden = (message: string) => new LockgateError('FORBIDDEN', message)

/** Without auth nobody has a role, and `@access` has no effect. */
export function mayRun({ named }: Operation, { principal }: Caller): boolean {
  return !named?.access || !principal || named.access.roles.includes(principal.role)
}

/** The request as it may run: with the variables that its token gives, and as the role that its operation is lent. */
export function admit(request: Request): Request {
  const { operation, caller } = request
  const { named, schema, node } = operation
  if (!named && ownDirectives(schema, [node], 'access').length > 0)
    throw forbidden(
      "@access works only in the server's named operations, and this document differs from them. Send one of those unchanged, or its documentId.",
    )
  if (!mayRun(operation, caller))
    throw forbidden(`Your role may not run ${named?.name}. Send a token with one that may.`)
  const variables = { ...request.variables }
  for (const [name, claim] of operation.claims) {
    if (Object.hasOwn(variables, name) && !isDefault(operation, name, variables[name]))
      throw badInput(`$${name} comes from the token's "${claim}" claim. Leave it out.`)
    Object.defineProperty(variables, name, {
      value: claimed(operation, caller, name, claim),
      enumerable: true,
    })
  }
  const [lent, principal] = [named?.access?.as, caller.principal]
  return {
    ...request,
    variables,
    caller: lent && principal ? { ...caller, lent, principal: { ...principal, role: lent } } : caller,
  }
}

/** Apollo sends the default of each variable that it is not given. That is no attempt to choose the value. */
function isDefault({ node }: Operation, name: string, sent: unknown): boolean {
  const fallback = node.variableDefinitions?.find(
    ({ variable }) => variable.name.value === name,
  )?.defaultValue
  return fallback !== undefined && stringifyExact(valueFromASTUntyped(fallback)) === stringifyExact(sent)
}

/** Undefined if the variable's default is to stand in, which it does only without auth. */
function claimed({ variables }: Operation, { claims }: Caller, name: string, claim: string): unknown {
  const type = getNullableType(variables.typeOf(name))
  const value = claims && converted(claimAt(claims, claim), type)
  try {
    if (
      claims
        ? value !== undefined && variables.coerceOne(name, value) !== null
        : variables.coerceOne(name, undefined) != null
    )
      return value
  } catch (error) {
    if (!(error instanceof GraphQLError)) throw error
  }
  if (!claims)
    throw forbidden(
      `$${name} comes from a token, and this gateway takes none. Set auth.jwt, or give $${name} a default.`,
    )
  throw forbidden(
    `This operation needs a token whose "${claim}" claim is a valid ${type}. Sign in, or get such a token.`,
  )
}

/** Issuers write an id as a number or as a text, whatever its column's type. Only its plain spelling is converted. */
function converted(value: unknown, type: unknown): unknown {
  if (type === GraphQLString && (typeof value === 'number' || value instanceof ExactNumber))
    return String(value)
  const isNumber = (type === GraphQLInt || type === GraphQLFloat) && String(Number(value)) === value
  return isNumber ? Number(value) : value
}
