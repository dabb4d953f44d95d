import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/**
 * A loopback proxy to PostgreSQL that counts round trips, and can cut connections.
 * `sabotage(chunk)` sees what a client sends, and may answer 'before' or 'after' to cut there.
 * A number passes on that many bytes and then none, as a client does that freezes while it writes.
 */
export async function startProxy(databaseUrl: string) {
  const target = new URL(databaseUrl)
  const sockets = new Set()
  const proxy = {
    roundTrips: 0,
    refusing: false,
    targetPort: Number(target.port),
    sabotage: (_chunk): string | number | undefined => undefined,
  }

  const server = createServer({ noDelay: true }, (client) => {
    if (proxy.refusing) return client.destroy()
    const database = connect({ host: '127.0.0.1', port: proxy.targetPort, noDelay: true })
    let [answered, doomed, frozen] = [true, false, false]
    for (const socket of [client, database]) {
      sockets.add(socket)
      socket.on('error', () => {}).on('close', () => sockets.delete(socket))
    }
    client.on('close', () => database.end())
    database.on('close', () => client.end())
    client.on('data', (chunk) => {
      if (frozen) return
      if (answered) proxy.roundTrips++
      answered = false
      const cut = proxy.sabotage(chunk)
      if (cut === 'before') return client.destroy()
      doomed ||= cut === 'after'
      frozen = typeof cut === 'number'
      database.write(frozen ? chunk.subarray(0, cut) : chunk)
    })
    database.on('data', (chunk) => {
      answered = true
      if (doomed) client.destroy()
      else client.write(chunk)
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')

  const cutAll = () => {
    for (const socket of sockets) socket.destroy()
  }
  return Object.assign(proxy, {
    url: Object.assign(new URL(databaseUrl), { port: server.address().port }).href,
    cutAll,
    close() {
      cutAll()
      server.close()
    },
  })
}
