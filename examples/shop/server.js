// server.js
import { readFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { build } from 'esbuild'
import { SignJWT } from 'jose'
import { createGateway } from 'lockgate'
import config from './lockgate.config.js'

const gateway = await createGateway(config)

// This believes any name. A real shop would check a password here, or leave it to a login provider.
const signIn = (name) =>
  new SignJWT({ role: 'customer', sub: name })
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime('1h')
    .sign(Buffer.from(config.auth.jwt.secret))

const bundle = async () =>
  (await build({ entryPoints: ['web/page.ts'], bundle: true, format: 'esm', write: false })).outputFiles[0]
    .text

const routes = {
  '/': ['text/html', () => readFile('web/index.html')],
  '/page.js': ['text/javascript', bundle],
  '/token': ['text/plain', (query) => signIn(query.get('name') ?? 'guest')],
}

const server = createServer(async (request, response) => {
  const [path, query] = request.url.split('?')
  if (path === '/graphql') return gateway.yoga(request, response)
  if (!Object.hasOwn(routes, path)) return response.writeHead(404).end()
  const [type, make] = routes[path]
  try {
    const body = await make(new URLSearchParams(query))
    response.writeHead(200, { 'content-type': `${type}; charset=utf-8` }).end(body)
  } catch (error) {
    console.error(error)
    response.writeHead(500).end()
  }
})

server.listen(process.env.PORT ?? 4000, '127.0.0.1', () => {
  console.log(`The shop is open at http://127.0.0.1:${server.address().port}/`)
})
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => gateway.close().then(() => process.exit()))
