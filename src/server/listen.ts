import { once } from 'node:events'
import { createServer, type RequestListener } from 'node:http'
import type { AddressInfo } from 'node:net'
import { messageOf, SetupError } from '../support/errors.ts'

export interface Listener {
  url: string
  /** Stops taking connections, waits for `drained`, and then ends those that are left. */
  close(drained: Promise<void>): Promise<void>
}

/** Longer than a proxy's usual 60 s, so that it is never the gateway that closes a connection about to be used. */
const KEEP_ALIVE_MS = 65_000
const LAST_REPLIES_MS = 1000
const BACKLOG = 4096

export async function listen(handler: RequestListener, host: string, port: number): Promise<Listener> {
  const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS }, handler)
  try {
    await once(server.listen({ port, host, backlog: BACKLOG }), 'listening')
  } catch (error) {
    const taken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE'
    throw new SetupError(
      taken
        ? `Port ${port} on ${host} is in use. Stop what is using it, or choose another with --port.`
        : `Cannot listen on ${host}, port ${port}: ${messageOf(error)}. Choose another with --host or --port.`,
    )
  }
  const shownHost =
    host === '0.0.0.0' || host === '::' ? 'localhost' : host.includes(':') ? `[${host}]` : host
  return {
    url: `http://${shownHost}:${(server.address() as AddressInfo).port}/graphql`,
    async close(drained) {
      const closed = new Promise((resolve) => server.close(resolve))
      await drained
      server.closeIdleConnections()
      const timer = setTimeout(() => server.closeAllConnections(), LAST_REPLIES_MS)
      await closed
      clearTimeout(timer)
    },
  }
}
