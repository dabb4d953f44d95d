import { existsSync } from 'node:fs'
import { isIP } from 'node:net'
import { isAbsolute } from 'node:path'
import type { Parameters } from './parameters.ts'
import { splitHostAndPort } from './url.ts'

/** One place at which PostgreSQL may listen. */
export interface Server {
  /** What its certificate and the password file call it. */
  name: string
  /** Where to connect: a host name, an IP address, or the folder of a Unix socket. */
  address: string
  port: number
}

export function isSocketFolder(host: string): boolean {
  return isAbsolute(host)
}

export function socketOf({ address, port }: Server): string | undefined {
  return isSocketFolder(address) ? `${address}/.s.PGSQL.${port}` : undefined
}

export function describeServer(server: Server): string {
  const { address, port } = server
  return socketOf(server) ?? `${isIP(address) === 6 ? `[${address}]` : address}:${port}`
}

/** The servers that `host`, `hostaddr` and `port` list, in their order. */
export function readServers(parameters: Parameters): Server[] {
  const list = (name: string) => parameters.get(name)?.split(',') ?? []
  const [hosts, addresses, ports] = [list('host'), list('hostaddr'), list('port')]
  const count = hosts.length || addresses.length || 1
  const forHosts = `for ${count} ${count === 1 ? 'host' : 'hosts'}`
  if (addresses.length > 0 && addresses.length !== count)
    throw parameters.refusal('hostaddr', `lists ${addresses.length} ${forHosts}. Give one address for each.`)
  if (addresses.some((address) => address !== '' && !isIP(address)))
    throw parameters.refusal('hostaddr', 'must be an IP address. A name goes in host.')
  if (hosts.some((host) => host.startsWith('@')))
    throw parameters.refusal(
      'host',
      'names an abstract socket, which is not supported. Give a socket folder.',
    )
  if (ports.length > 1 && ports.length !== count)
    throw parameters.refusal('port', `lists ${ports.length} ports ${forHosts}. Give one, or one for each.`)

  return Array.from({ length: count }, (_, index) => {
    const entry = hosts[index] ?? ''
    const [host, ownPort] = isSocketFolder(entry) ? [entry, ''] : splitHostAndPort(entry)
    const port = Number(ownPort || ports[ports.length > 1 ? index : 0] || 5432)
    if (!Number.isInteger(port) || port < 1 || port > 65535)
      throw parameters.refusal(ownPort ? 'host' : 'port', 'must give a port from 1 to 65535.')
    const address = addresses[index] || host
    return { name: host || address, address, port }
  })
}

/**
 * Where to look for a server. One that has no host is on this machine. libpq has one socket folder compiled in,
 * which differs from system to system. Anybody can put a socket in /tmp, so that comes last.
 */
export function placesOf(given: Server): Server[] {
  if (given.address !== '') return [given]
  return ['/var/run/postgresql', 'localhost', '/tmp']
    .map((address) => ({ name: address, address, port: given.port }))
    .filter((server) => {
      const socket = socketOf(server)
      return socket === undefined || existsSync(socket)
    })
}
