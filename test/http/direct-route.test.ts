import { expect, test, vi } from 'vitest'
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

test('a known operation is answered exactly as Yoga answers it', async () => {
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
      expect(await answer(fetch, body, accept)).toEqual(await answer(gateway.yoga.fetch, body, accept))
    }
  }
})

test('from its second request on, it is planned no more and passes Yoga by', async () => {
  const { gateway } = await setUp()
  const planned = vi.spyOn(gateway.service.operations, 'find')
  await gateway.data(QUERY, { id: 1 })
  expect(planned).toHaveBeenCalled()
  planned.mockClear()
  expect((await gateway.data(QUERY, { id: 2 })).lockAccount.owner).toBe('payroll')
  expect(planned).not.toHaveBeenCalled()
})
