import { describe, expect, onTestFinished, test } from 'vitest'
import { sharedGateway } from '../api/shared-gateway.ts'
import { startGateway } from '../support/gateway.ts'
import { bearer, fresh, raw, roles, secret } from './support.ts'

const { member, operator } = roles('member', 'operator')
const auth = { jwt: { secret }, adminRole: operator }
const NOTHING = 'mutation { __typename }'

const headersOf = async (role, more) => ({
  'content-type': 'application/json',
  'lockgate-trace': '1',
  ...(await bearer({ role })),
  ...more,
})
const outcomeOf = ({ errors, extensions }) => (extensions.trace ? 'traced' : errors[0].extensions.code)

/** Asks for a trace of an operation that is new to the gateway, and again when it is known. */
async function ask({ url }, role, more) {
  const [headers, body] = [await headersOf(role, more), JSON.stringify({ query: fresh(NOTHING) })]
  const send = async () => outcomeOf(JSON.parse((await raw(url, headers, [body])).body))
  const first = await send()
  expect(await send()).toBe(first)
  return first
}

describe('with auth.jwt, a trace', () => {
  const { db, gateway } = sharedGateway({ auth })

  test.each(['localhost:4000', 'LOCALHOST', '127.0.0.1:4000', '[::1]:4000'])(
    'is for any caller on this machine, under the host %s',
    async (host) => expect(await ask(gateway, member, { host })).toBe('traced'),
  )

  test.each([
    { host: 'api.example.com' },
    { host: 'lockgate_any' },
    { host: 'localhost.example.com' },
    { host: '192.0.2.1:4000' },
    { host: 'api.example.com', 'x-forwarded-host': 'localhost' },
    { 'x-forwarded-host': 'api.example.com' },
    { 'x-forwarded-for': '192.0.2.1' },
    { 'x-real-ip': '192.0.2.1' },
    { forwarded: 'host=api.example.com' },
    { via: '1.1 proxy' },
  ])('is for adminRole alone, given %j', async (headers) => {
    expect([await ask(gateway, member, headers), await ask(gateway, operator, headers)]).toEqual([
      'FORBIDDEN',
      'traced',
    ])
  })

  test('is for any caller under any host if playground: true is written out', async () => {
    const open = await startGateway(db.url, { auth, playground: true })
    onTestFinished(open.close)
    expect(await ask(open, member, { host: 'api.example.com', 'x-forwarded-for': '192.0.2.1' })).toBe(
      'traced',
    )
  })

  test("goes by the URL and the client's address when the gateway is mounted in another server", async () => {
    const init = {
      method: 'POST',
      headers: await headersOf(member),
      body: JSON.stringify({ query: NOTHING }),
    }
    const from = async (host, remoteAddress) => {
      const context = { req: { socket: { remoteAddress } } }
      return outcomeOf(await (await gateway.yoga.fetch(`http://${host}/graphql`, init, context)).json())
    }
    expect(await from('localhost', '::ffff:127.0.0.1')).toBe('traced')
    expect(await from('localhost', '192.0.2.1')).toBe('FORBIDDEN')
    expect(await from('api.example.com', '127.0.0.1')).toBe('FORBIDDEN')
  })
})
