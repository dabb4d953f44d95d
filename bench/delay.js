// A loopback proxy to the database that holds every chunk for 1 ms, each way.
import { connect, createServer } from 'node:net'

const { port } = new URL(process.env.DATABASE_URL)

function relay(from, to) {
  from.on('data', (chunk) => setTimeout(() => to.write(chunk), 1))
  from.on('close', () => setTimeout(() => to.end(), 1))
  from.on('error', () => to.destroy())
}

const server = createServer({ noDelay: true }, (client) => {
  const database = connect({ host: '127.0.0.1', port, noDelay: true })
  relay(client, database)
  relay(database, client)
})
server.listen(0, '127.0.0.1', () => console.log(`tcp://127.0.0.1:${server.address().port}`))
