import { expect, test } from 'vitest'
import { setUp } from '../support/gateway.ts'
import { raw } from './support.ts'

const query = 'mutation { updateAccount(by: {id: 1}, increment: {balance: 1}) { id } }'
const body = JSON.stringify({ query })
const json = { 'content-type': 'application/json' }
const APP = 'https://app.example'
const preflight = (url, origin) =>
  raw(
    url,
    {
      origin,
      'access-control-request-method': 'POST',
      'access-control-request-headers': 'lockgate-transaction',
    },
    [],
    'OPTIONS',
  )

test('no page can write: not from its origin, by a form, by a link or through a rebound name', async () => {
  const { db, gateway } = await setUp()
  const { url } = gateway
  const writes = async () => (await db.sql`select lock_version from accounts where id = 1`)[0].lock_version
  const rebound = `rebound.example:${new URL(url).port}`
  const attempts = [
    [403, { ...json, origin: APP }, body],
    [403, { ...json, origin: 'null' }, body],
    [403, { ...json, origin: 'http://localhost:1' }, body],
    [403, { ...json, origin: APP, authorization: 'Bearer anything' }, body],
    [403, { ...json, host: rebound }, body],
    [403, { ...json, host: rebound, origin: `http://${rebound}` }, body],
    [403, { ...json, host: 'localhost.rebound.example' }, body],
    [415, { 'content-type': 'application/x-www-form-urlencoded' }, String(new URLSearchParams({ query }))],
    [415, { 'content-type': 'text/plain' }, body],
    [415, { 'content-type': 'multipart/form-data; boundary=x' }, body],
    [415, {}, body],
  ]
  // The second time, the operation has a plan.
  for (const before of [0, 1]) {
    for (const [status, headers, sent] of attempts) {
      const response = await raw(url, headers, [sent])
      expect([headers, response.status]).toEqual([headers, status])
      expect(response.headers).not.toHaveProperty('access-control-allow-origin')
    }
    expect((await fetch(`${url}?${new URLSearchParams({ query })}`)).status).toBe(405)
    expect((await preflight(url, APP)).headers).not.toHaveProperty('access-control-allow-origin')
    expect(await writes()).toBe(before)
    expect((await raw(url, { ...json, origin: new URL(url).origin }, [body])).status).toBe(200)
  }
})

test('corsOrigins lets in the origins that it lists, and no others', async () => {
  const { gateway } = await setUp({ corsOrigins: [APP, 'https://second.example'] })
  const { headers } = await preflight(gateway.url, APP)
  expect(headers).toMatchObject({
    'access-control-allow-origin': APP,
    'access-control-allow-headers': 'lockgate-transaction',
  })
  expect(headers).not.toHaveProperty('access-control-allow-credentials')
  expect((await raw(gateway.url, { ...json, origin: APP }, [body])).body).toContain('COMMITTED')
  for (const origin of [`${APP}.other.example`, 'null'])
    expect((await raw(gateway.url, { ...json, origin }, [body])).status).toBe(403)
})
