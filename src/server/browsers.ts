import { isIP } from 'node:net'
import type { Plugin } from 'graphql-yoga'
import { LockgateError } from '../support/errors.ts'
import { isLoopback } from '../support/loopback.ts'
import type { Settings } from '../support/settings.ts'
import { errorResponse } from './respond.ts'

type Relevant = Pick<Settings<unknown>, 'host' | 'auth' | 'corsOrigins'>

interface RequestHeaders {
  host?: string | null | undefined
  origin?: string | null | undefined
  authorization?: string | null | undefined
}

export type BrowserCheck = (headers: RequestHeaders) => string | undefined

const hostnameOf = (host: string) => host.replace(/:\d+$/, '').toLowerCase()

/** Nobody can point an address, or a name without a dot, at another machine from outside. */
function cannotBeRebound(hostname: string): boolean {
  return (
    !hostname.includes('.') ||
    isIP(hostname.replace(/^\[|\]$/g, '')) !== 0 ||
    /(^|\.)localhost\.?$/.test(hostname)
  )
}

/**
 * Any web page can make its visitor's browser send requests to a gateway on the visitor's machine or network:
 * from its own origin, or by pointing its host name there. Returns why a request looks like one of those.
 */
export function createBrowserCheck({ host: bound, auth, corsOrigins }: Relevant): BrowserCheck {
  const listedHosts = corsOrigins.map((origin) => hostnameOf(origin.replace(/^\w+:\/\//, '')))
  const isTrusted = (host: string) =>
    cannotBeRebound(hostnameOf(host)) || listedHosts.includes(hostnameOf(host))
  const local = isLoopback(bound)
  const advice = 'If it is yours, add its origin to corsOrigins.'
  return ({ host, origin, authorization }) => {
    // A page cannot send a token that it does not have, and a bad one is refused later.
    if (authorization && typeof auth === 'object') return undefined
    if (origin && !corsOrigins.includes(origin) && !corsOrigins.includes('*')) {
      const sameOrigin = host && origin.replace(/^\w+:\/\//, '') === host && isTrusted(host)
      if (!sameOrigin) return `Pages from this origin may not use the gateway. ${advice}`
    }
    return local && host && !isTrusted(host)
      ? `The gateway does not answer to this host name. ${advice}`
      : undefined
  }
}

/** A form can send these without asking first, so they never carry GraphQL here. */
const FORM_TYPES = /^\s*(application\/x-www-form-urlencoded|multipart\/form-data|text\/plain)/i

export function useBrowserGuard(check: BrowserCheck): Plugin {
  return {
    onRequest({ request: { headers, method }, endResponse }) {
      const refusal = check({
        host: headers.get('host'),
        origin: headers.get('origin'),
        authorization: headers.get('authorization'),
      })
      if (refusal) endResponse(errorResponse(new LockgateError('FORBIDDEN', refusal), 403))
      else if (method === 'POST' && FORM_TYPES.test(headers.get('content-type') ?? '')) {
        endResponse(
          errorResponse(
            new LockgateError(
              'BAD_USER_INPUT',
              'Form posts are refused. Send Content-Type: application/json.',
            ),
            415,
          ),
        )
      }
    },
  }
}
