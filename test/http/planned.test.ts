import { expect, test, vi } from 'vitest'
import { bearer, fresh, secret } from '../access/support.ts'
import { setUp } from '../support/gateway.ts'

const QUERY = `mutation Touch($id: Int!, $least: Decimal = 0) {
  lockAccount(by: {id: $id}, mode: READ, require: {balance: {gte: $least}}) { owner balance }
}`
const BODIES = [
  { query: QUERY, variables: { id: 1 } },
  { query: QUERY, variables: { id: 1 }, operationName: 'Touch', extensions: {} },
  { query: QUERY, variables: { id: 1, least: '5000' } },
  { query: QUERY, variables: { id: 'one' } },
  { query: QUERY, variables: null },
  { query: QUERY, variables: [] },
  { query: QUERY, variables: { id: 1 }, operationName: 'Other' },
  { query: QUERY, variables: { id: 1 }, extensions: 'none' },
  { query: QUERY, variables: { id: 1 }, extra: true },
  [{ query: QUERY }],
].map((body) => JSON.stringify(body))

test('a document that has a plan is answered exactly as a new one is', async () => {
  const { gateway } = await setUp()
  const answer = async (fetcher, body, accept) => {
    const response = await fetcher(gateway.url, {
      method: 'POST',
      body,
      headers: { 'content-type': 'application/json', accept },
    })
    return [
      response.status,
      response.headers.get('content-type'),
      await response.text().then((text) => text && JSON.parse(text)),
    ]
  }
  await gateway.data(QUERY, { id: 1 })
  for (const accept of [
    '*/*',
    'application/json',
    'application/graphql-response+json, application/json;q=0.9',
    'image/png',
  ]) {
    for (const body of [...BODIES, '{', 'null']) {
      const planned = await answer(fetch, body, accept)
      expect(await answer(gateway.yoga.fetch, body, accept)).toEqual(planned)
      expect(await answer(fetch, body.replace('\\n  }"', fresh('\\n  }').concat('"')), accept)).toEqual(
        planned,
      )
    }
  }
})

test('a browser, with its origin, token and Accept header, has its document parsed only once too', async () => {
  const origin = 'https://app.example'
  const { db, gateway } = await setUp({ auth: { jwt: { secret } }, corsOrigins: [origin] })
  const [{ role }] = await db.sql`select current_user as role`
  const headers = {
    ...(await bearer({ role })),
    origin,
    accept: 'application/graphql-response+json, */*;q=0.1',
  }
  const validated = vi.spyOn(gateway.service.operations, 'find')
  await gateway.data(QUERY, { id: 1 }, headers)
  expect(validated).toHaveBeenCalled()
  validated.mockClear()
  const { data, response } = await gateway.send(QUERY, { id: 2 }, headers)
  expect(data.lockAccount.owner).toBe('payroll')
  expect(response.headers.get('access-control-allow-origin')).toBe(origin)
  expect(validated).not.toHaveBeenCalled()
})
