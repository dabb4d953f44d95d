import { once } from 'node:events'
import { createServer } from 'node:http'
import { exportJWK, generateKeyPair, UnsecuredJWT } from 'jose'
import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import { setUp } from '../support/gateway.ts'
import { bearer, WHOAMI as ddl, fresh, roleIn, roles, secret, sendTwice, WHO } from './support.ts'

const { member, visitor } = roles('member', 'visitor')

afterEach(() => void vi.useRealTimers())

/** The operation is refused both when it is new to the gateway and when it is known. */
async function expectRefused(gateway, headers) {
  for (const query of [fresh(WHO), WHO]) {
    const { code, response, data } = await gateway.send(query, {}, headers)
    expect([code, response.status, data]).toEqual(['UNAUTHENTICATED', 401, undefined])
    expect(response.headers.get('www-authenticate')).toBe('Bearer')
  }
}

test('only a token with the right key, issuer, audience, time and role gets in', async () => {
  const { gateway } = await setUp({ ddl, auth: { jwt: { secret, issuer: 'us', audience: 'api' } } })
  const good = { role: member, iss: 'us', aud: 'api', sub: "o'ne" }
  const [seen] = (await sendTwice(gateway, WHO, {}, await bearer(good))).data.whoamis.nodes
  expect([seen.role, JSON.parse(seen.claims)]).toEqual([member, good])
  await gateway.data(WHO, {}, await bearer(good))

  const now = Math.floor(Date.now() / 1000)
  const changes = [
    ...[
      { iss: 'them' },
      { iss: undefined },
      { aud: 'other' },
      { aud: undefined },
      { exp: now - 1 },
      { nbf: now + 600 },
    ],
    ...[undefined, null, '', 'none', 'a\0b', 7, [], [member, visitor]].map((role) => ({ role })),
  ]
  for (const change of changes) await expectRefused(gateway, await bearer({ ...good, ...change }))
  await expectRefused(gateway, await bearer(good, new TextEncoder().encode(`not ${secret}`)))
  for (const authorization of [
    `Bearer ${new UnsecuredJWT(good).encode()}`,
    'Bearer',
    'Bearer a.b.c',
    'Basic YTpi',
  ])
    await expectRefused(gateway, { authorization })
  await expectRefused(gateway, {})
  expect((await sendTwice(gateway, WHO, {}, await bearer({ ...good, role: 'no such' }))).code).toBe(
    'FORBIDDEN',
  )
})

test('a token that the gateway remembers still expires', async () => {
  const { gateway } = await setUp({ ddl, auth: { jwt: { secret } } })
  const exp = Math.floor(Date.now() / 1000) + 30
  const headers = await bearer({ role: member, exp })
  await gateway.data(WHO, {}, headers)
  vi.useFakeTimers({ toFake: ['Date'], now: exp * 1000 })
  await expectRefused(gateway, headers)
})

test("an issuer's clock may be 30 s ahead, but no token outlives its exp", async () => {
  const { gateway } = await setUp({ ddl, auth: { jwt: { secret } } })
  const now = Math.floor(Date.now() / 1000)
  vi.useFakeTimers({ toFake: ['Date'], now: now * 1000 })
  for (const ahead of [2, 30]) {
    const headers = await bearer({ role: member, nbf: now + ahead, iat: now + ahead, exp: now + 1 })
    expect(roleIn(await sendTwice(gateway, WHO, {}, headers))).toBe(member)
  }
  for (const times of [{ nbf: now + 31 }, { exp: now }, { exp: now - 1 }])
    await expectRefused(gateway, await bearer({ role: member, ...times }))
})

test('anonymousRole serves a request without a role, but never one with a bad token', async () => {
  const { gateway } = await setUp({
    ddl,
    auth: { jwt: { secret, roleClaim: 'app.role' }, anonymousRole: visitor },
  })
  expect(roleIn(await gateway.send(WHO))).toBe(visitor)
  expect(roleIn(await sendTwice(gateway, WHO, {}, await bearer({ role: member })))).toBe(visitor)
  expect(roleIn(await sendTwice(gateway, WHO, {}, await bearer({ app: { role: member } })))).toBe(member)
  await expectRefused(gateway, await bearer({ exp: 1 }))
})

test("with jwksUrl, only the issuer's keys sign, and their absence is worth a retry", async () => {
  const [ours, theirs] = [await generateKeyPair('ES256'), await generateKeyPair('ES256')]
  const keys = [{ ...(await exportJWK(ours.publicKey)), kid: 'one' }]
  let status = 503
  const issuer = createServer((_, response) => response.writeHead(status).end(JSON.stringify({ keys })))
  await once(issuer.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void issuer.close())
  const { gateway } = await setUp({
    ddl,
    auth: { jwt: { jwksUrl: `http://127.0.0.1:${issuer.address().port}/keys` } },
  })
  const signed = (key, kid = 'one', alg = 'ES256') => bearer({ role: member }, key, { alg, kid })

  const { errors } = await gateway.send(WHO, {}, await signed(ours.privateKey))
  expect(errors[0].extensions).toEqual({ code: 'UNAUTHENTICATED', retryable: true })
  expect(errors[0].message).not.toContain('127.0.0.1')
  status = 200
  expect(roleIn(await gateway.send(WHO, {}, await signed(ours.privateKey)))).toBe(member)
  expect(roleIn(await gateway.send(WHO, {}, await signed(ours.privateKey)))).toBe(member)
  await expectRefused(gateway, await signed(theirs.privateKey))
  await expectRefused(gateway, await signed(theirs.privateKey, 'two'))
  await expectRefused(
    gateway,
    await signed(new TextEncoder().encode(JSON.stringify(keys[0])), 'one', 'HS256'),
  )
})

test('auth: none starts with a warning', async () => {
  const { gateway } = await setUp({ ddl, auth: 'none' })
  expect(gateway.logs).toContainEqual(
    expect.objectContaining({ level: 'warn', message: expect.stringContaining('auth is none') }),
  )
})
