import { once } from 'node:events'
import { createServer, request } from 'node:http'
import { expect, onTestFinished, test } from 'vitest'
import { bearer, secret } from '../access/support.ts'
import { until } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'
import { test as browserTest, visit } from './browser.ts'

const AS_BROWSER = { headers: { accept: 'text/html' } }

test('a browser gets a page with a strict policy, and other clients get GraphQL', async () => {
  const { gateway } = await setUp()
  const page = await fetch(gateway.url, AS_BROWSER)
  const policy = page.headers.get('content-security-policy')
  expect(policy).toMatch(/^default-src 'none'; script-src 'self';.*frame-ancestors 'none'$/)
  expect(policy).not.toContain('unsafe')
  expect((await page.text()).match(/<script.*/g)).toEqual([
    '<script src="?playground=main.js" defer></script>',
  ])
  expect(await (await fetch(`${gateway.url}?query={__typename}`)).json()).toEqual({
    data: { __typename: 'Query' },
  })

  const script = await fetch(`${gateway.url}?playground=main.js`)
  expect(await script.text()).toContain('THIRD-PARTY-NOTICES')
  const headers = { 'if-none-match': script.headers.get('etag') }
  expect((await fetch(`${gateway.url}?playground=main.js`, { headers })).status).toBe(304)
})

test('nothing of it is served when it is off, and nothing about tables without a token', async () => {
  const { gateway, another } = await setUp({ playground: false })
  for (const search of ['', '?playground=main.js', '?playground=facts'])
    expect(await (await fetch(gateway.url + search, AS_BROWSER)).text()).not.toMatch(/<script|stocks/)
  const guarded = await another({ playground: true, auth: { jwt: { secret: 'x'.repeat(32) } } })
  expect((await fetch(guarded.url, AS_BROWSER)).status).toBe(200)
  expect((await fetch(`${guarded.url}?playground=facts`)).status).toBe(401)
})

browserTest('it works behind a proxy that serves it under another path', async () => {
  const { gateway } = await setUp()
  const proxy = createServer((incoming, outgoing) => {
    const [path, search = ''] = incoming.url.split('?')
    if (path !== '/tools/api') return outgoing.writeHead(404).end()
    const { method, headers } = incoming
    const forwarded = request(`${gateway.url}?${search}`, { method, headers }, (answer) =>
      answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers)),
    )
    incoming.pipe(forwarded.on('error', () => outgoing.destroy()))
  }).listen(0, '127.0.0.1')
  onTestFinished(() => void proxy.close())
  await once(proxy, 'listening')
  const ui = await visit(`http://127.0.0.1:${proxy.address().port}/tools/api`)
  expect((await ui.run()).extensions.transaction.status).toBe('COMMITTED')
})

browserTest('it runs a mutation without a trace for a caller who may not have one', async () => {
  const { db, another } = await setUp()
  const [{ role }] = await db.sql`select current_user as role`
  const gateway = await another({ auth: { jwt: { secret } } })
  const extraHTTPHeaders = { ...(await bearer({ role })), 'x-forwarded-host': 'api.example.com' }
  const ui = await visit(gateway.url, { extraHTTPHeaders })
  await until(async () => (await ui.text('query')).includes('mutation Transfer'))
  expect((await ui.run()).extensions.transaction.status).toBe('COMMITTED')
  expect(ui.requests.findLast((request) => request.method() === 'POST').headers()).not.toHaveProperty(
    'lockgate-trace',
  )
})
