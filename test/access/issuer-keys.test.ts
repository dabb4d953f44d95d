import { once } from 'node:events'
import { createServer } from 'node:http'
import { exportJWK, generateKeyPair } from 'jose'
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { createDatabase } from '../support/database.ts'
import { barrier, startGateway } from '../support/gateway.ts'
import { bearer, roles, WHO, WHOAMI } from './support.ts'

const { member } = roles('member')
const INVALID = { code: 'UNAUTHENTICATED', retryable: false }
const UNCHECKED = { code: 'UNAUTHENTICATED', retryable: true }

async function newKey(kid?: string) {
  const { publicKey, privateKey } = await generateKeyPair('ES256')
  return { kid, privateKey, jwk: { ...(await exportJWK(publicKey)), kid } }
}

describe("the issuer's keys", () => {
  let db
  beforeAll(async () => {
    db = await createDatabase(WHOAMI)
  })
  afterAll(() => db.drop())
  afterEach(() => void vi.useRealTimers())

  /** An issuer that publishes `keys`, and a gateway that trusts it. The clock moves only when a test moves it. */
  async function start(...keys) {
    const issuer = { keys, status: 200, fetches: 0, delay: undefined }
    const server = createServer(async (_, response) => {
      issuer.fetches++
      const body = JSON.stringify({ keys: issuer.keys.map(({ jwk }) => jwk) })
      await issuer.delay?.wait()
      response.writeHead(issuer.status).end(body)
    })
    await once(server.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void server.close())
    const jwksUrl = `http://127.0.0.1:${server.address().port}/keys`
    const gateway = await startGateway(db.url, { auth: { jwt: { jwksUrl } } })
    onTestFinished(gateway.close)
    vi.useFakeTimers({ toFake: ['Date'] })

    const tokenOf = ({ privateKey, kid }) => bearer({ role: member }, privateKey, { alg: 'ES256', kid })
    const outcomeOf = async (key) =>
      (await gateway.send(WHO, {}, await tokenOf(key))).errors?.[0].extensions ?? 'accepted'
    return { issuer, gateway, tokenOf, outcomeOf }
  }

  test.each([
    ['a new id', (round) => `key ${round}`],
    ['the same id', () => 'key'],
    ['no id', () => undefined],
  ])('may be rotated again and again, under %s', async (_, kidOf) => {
    const { issuer, outcomeOf } = await start()
    for (let round = 1; round <= 6; round++) {
      const key = await newKey(kidOf(round))
      issuer.keys = [...issuer.keys.slice(-1), key]
      expect([await outcomeOf(key), await outcomeOf(key)]).toEqual(['accepted', 'accepted'])
      expect(issuer.fetches).toBe(round)
    }
  })

  test('are fetched again for a key that is newer than the fetch under way', async () => {
    const [old, next] = [await newKey('old'), await newKey('next')]
    const { issuer, gateway, tokenOf, outcomeOf } = await start(old)
    const delay = barrier()
    issuer.delay = delay
    const first = outcomeOf(old)
    await delay.reached
    issuer.keys = [old, next]
    const second = gateway.yoga.fetch(`${gateway.url}?query=${WHO}`, { headers: await tokenOf(next) })
    delay.open()
    expect([await first, (await second).status]).toEqual(['accepted', 200])
  })

  test('are not fetched for each of many unknown ids, and a token that goes unchecked may be retried', async () => {
    const [old, next, stranger] = [await newKey('old'), await newKey('next'), await newKey('stranger')]
    const { issuer, outcomeOf } = await start(old)
    expect(await outcomeOf(old)).toBe('accepted')
    expect(await outcomeOf(stranger)).toEqual(INVALID)
    const unknown = () => outcomeOf({ ...stranger, kid: crypto.randomUUID() })
    await Promise.all(Array.from({ length: 20 }, unknown))
    for (let round = 0; round < 20; round++) await unknown()
    expect(issuer.fetches).toBe(4)

    issuer.keys = [old, next]
    expect(await outcomeOf(old)).toBe('accepted')
    expect(await outcomeOf({ ...stranger, kid: 'old' })).toEqual(INVALID)
    expect(await outcomeOf(next)).toEqual(UNCHECKED)
    vi.advanceTimersByTime(5000)
    expect(await outcomeOf(next)).toBe('accepted')
  })

  test('are not fetched for each request while the issuer is down', async () => {
    const key = await newKey('key')
    const { issuer, outcomeOf } = await start(key)
    issuer.status = 503
    for (let round = 0; round < 10; round++) expect(await outcomeOf(key)).toEqual(UNCHECKED)
    expect(issuer.fetches).toBe(3)
    issuer.status = 200
    vi.advanceTimersByTime(5000)
    expect(await outcomeOf(key)).toBe('accepted')
  })

  test('are kept for ten minutes, after which a withdrawn one signs nothing', async () => {
    const key = await newKey('key')
    const { issuer, outcomeOf } = await start(key)
    expect(await outcomeOf(key)).toBe('accepted')
    issuer.keys = []
    vi.advanceTimersByTime(599_000)
    expect(await outcomeOf(key)).toBe('accepted')
    vi.advanceTimersByTime(1000)
    expect(await outcomeOf(key)).toEqual(INVALID)
  })
})
