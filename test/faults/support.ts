import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { onTestFinished } from 'vitest'
import { createDatabase } from '../support/database.ts'
import { startGateway } from '../support/gateway.ts'
import { startProxy } from '../support/proxy.ts'

export const DEPOSIT = 'mutation { updateAccount(by: {id: 1}, increment: {balance: "7.77"}) { balance } }'

export const balanceIn = async (db) => (await db.sql`select balance from accounts where id = 1`)[0].balance
export const verdict = ({ code, status }) => [code, status]
export const probe = async ({ url }, route) => (await fetch(new URL(route, url))).status

/** A gateway on the demo, which it reaches through a proxy. */
export async function behindProxy(config = {}, start = startProxy) {
  const db = await createDatabase()
  const proxy = await start(db.url)
  const gateway = await startGateway(proxy.url, config)
  onTestFinished(async () => {
    await db.endRivals()
    proxy.close()
    await gateway.close()
    await db.drop()
  })
  return { db, proxy, gateway }
}

/** A proxy whose `silence` leaves the present connections open, but lets nothing through them ever again. */
export async function startBlackHole(databaseUrl: string) {
  const sockets = []
  const server = createServer({ allowHalfOpen: true }, (client) => {
    const database = connect(Number(new URL(databaseUrl).port), '127.0.0.1')
    for (const socket of [client, database]) sockets.push(socket.on('error', () => {}))
    client.pipe(database).pipe(client)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return {
    url: Object.assign(new URL(databaseUrl), { port: server.address().port }).href,
    silence() {
      for (const socket of sockets) socket.unpipe()
    },
    close() {
      for (const socket of sockets) socket.destroy()
      server.close()
    },
  }
}
