import { unescape as decode } from 'node:querystring'

/** The user ends at the last @ before the path, so a password may hold that character as it is. */
const URL_PARTS =
  /^postgres(?:ql)?:\/\/(?:(?<user>[^:/?]*)(?::(?<password>[^/?]*))?@)?(?<hosts>[^/?@]*)(?:\/(?<dbname>[^?@]*))?(?:\?(?<query>.*))?$/

/** Splits `host:port` or `[address]:port`. An IPv6 address without brackets is all host. */
export function splitHostAndPort(text: string): [host: string, port: string] {
  const [, host = text, port = ''] = /^\[(.*)\](?::(\d*))?$/.exec(text) ?? /^([^:]*):(\d*)$/.exec(text) ?? []
  return [host, port]
}

/**
 * The parameters that a URL gives, by libpq's names, or undefined if it is malformed. Several hosts or ports
 * are joined by commas, and the query string wins over the parts before it.
 *
 * A bare / ? or # ends a password early, and its rest would be printed as a host or a name. So a URL is
 * malformed if it has a #, or an @ in its path or in the name of a parameter.
 */
export function parseUrl(url: string): Map<string, string> | undefined {
  const parts = URL_PARTS.exec(url)?.groups
  if (!parts || /#|%00/.test(url)) return undefined
  const { user = '', password = '', hosts = '', dbname = '', query = '' } = parts
  const servers = hosts.split(',')
  const pairs = query.split('&').filter(Boolean)
  const wellFormed =
    !/%(?![\da-f]{2})/i.test(user + password) &&
    servers.every((server) => /^(\[[^\]]+\]|[^:[\]\s]*)(:\d*)?$/.test(server)) &&
    pairs.every((pair) => /^[^=@]+=/.test(pair))
  if (!wellFormed) return undefined

  const split = servers.map(splitHostAndPort)
  const host = split.map(([name]) => name).join()
  const port = split.some(([, number]) => number) ? split.map(([, number]) => number).join() : ''
  const beforeQuery = Object.entries({ user, password, host, port, dbname })
  const all = [...beforeQuery.map(([name, value]) => [name, decode(value)] as const), ...pairs.map(readPair)]
  return new Map(all.filter(([, value]) => value !== ''))
}

/** A + in these is a plus sign, as everywhere in libpq. */
const LITERAL_PLUS = /^(user|dbname|host|passfile|service|ssl.*|.*password|.*application_name)$/

function readPair(pair: string): readonly [name: string, value: string] {
  const end = pair.indexOf('=')
  const [name, value] = [decode(pair.slice(0, end)), pair.slice(end + 1)]
  // URLSearchParams writes each space of a server setting as +, and never writes %20.
  const plusIsSpace = !LITERAL_PLUS.test(name) && !value.includes('%20')
  return [name, decode(plusIsSpace ? value.replaceAll('+', ' ') : value)]
}
