import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:net'

/**
 * A port for a server that starts later, or stops and starts again. It is below the range from which the system
 * hands out ports, so no other test is given it meanwhile.
 */
export async function freePort() {
  const port = randomInt(10_000, 32_768)
  const listener = createServer().listen(port, '127.0.0.1')
  try {
    await once(listener, 'listening')
  } catch (error) {
    if (error.code === 'EADDRINUSE') return freePort()
    throw error
  }
  await once(listener.close(), 'close')
  return port
}
