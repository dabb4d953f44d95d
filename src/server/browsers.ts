import { isIP } from 'node:net'
import { isLoopback } from '../support/loopback.ts'
import type { Settings } from '../support/settings.ts'

type Relevant = Pick<Settings<unknown>, 'host' | 'auth' | 'corsOrigins'>

type BrowserCheck = (headers: Headers) => string | undefined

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
  return (headers) => {
    // A page cannot send a token that it does not have, and a bad one is refused later.
    if (typeof auth === 'object' && headers.get('authorization')) return undefined
    const [host, origin] = [headers.get('host'), headers.get('origin')]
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

export function isFormPost({ method, headers }: Request): boolean {
  return method === 'POST' && FORM_TYPES.test(headers.get('content-type') ?? '')
}
