import { isLoopback } from '../support/loopback.ts'
import type { Settings } from '../support/settings.ts'
import { type Caller, hasAdminRole } from '../transaction/lifecycle/open.ts'

/** What Node knows of a request's connection. A request made with `yoga.fetch` has none. */
interface Connection {
  httpVersion?: string
  socket?: { remoteAddress?: string | undefined }
}

const PROXY_HEADER = /^(forwarded|via|x-forwarded-.*|x-real-ip)$/i

/**
 * Whether a request was made on this machine. A loopback host name does not prove it, since a client may send
 * any name and a proxy may put the gateway's own address there. So any sign of a proxy counts against it.
 */
function isLocal({ headers, url }: Request, { httpVersion, socket }: Connection = {}): boolean {
  const host = headers.get('host') ?? new URL(url).host
  return (
    isLoopback(host.replace(/:\d+$/, '')) &&
    (socket?.remoteAddress === undefined || isLoopback(socket.remoteAddress)) &&
    ![...headers.keys()].some((name) => PROXY_HEADER.test(name)) &&
    // With a bare proxy_pass, nginx adds no header, but it has long spoken HTTP/1.0, which no browser does.
    httpVersion !== '1.0'
  )
}

/** A trace shows SQL, so it is for administrators and for the playground's users. */
export function mayTrace(
  { playground, tracesOnlyLocally }: Settings<unknown>,
  caller: Caller,
  request: Request,
  connection: Connection | undefined,
): boolean {
  if (hasAdminRole(caller)) return true
  return playground && (!tracesOnlyLocally || isLocal(request, connection))
}
