import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { addRepriceStock } from '../../src/demo/reprice.ts'
import { blocks } from '../docs/markdown.ts'
import { setUp } from '../support/gateway.ts'

const hash = (text) => createHash('sha256').update(text).digest('hex')
const file = (name) => readFileSync(`operations/${name}.graphql`, 'utf8')
const persisted = (text) => ({ extensions: { persistedQuery: { version: 1, sha256Hash: hash(text) } } })
const setUpDemo = (config = {}) => setUp({ operations: 'operations', onlyOperations: true, ...config })

test("an operation runs by name, by hash and by text, and the README's is the demo's", async () => {
  const { gateway } = await setUpDemo()
  const text = file('transfer')
  const ways = [
    { documentId: 'Transfer' },
    { documentId: `sha256:${hash(text)}` },
    { documentId: `sha256:${hash(text.replaceAll('\n', '\r\n'))}`, operationName: 'Transfer' },
    persisted(text),
    { query: blocks('README.md', 'graphql')[0] },
    { query: `${file('prices')}${text}`, operationName: 'Transfer' },
  ]
  for (const [index, way] of ways.entries())
    expect((await gateway.post({ ...way, variables: { amount: '1' } })).data).toEqual({
      debit: { balance: `${999 - index}.00` },
    })
  expect(gateway.notices).toContainEqual(expect.stringContaining('@access has no effect'))
})

test("a client's __typenames are answered, in any layout and order", async () => {
  const { gateway } = await setUpDemo()
  const query =
    'fragment Quote on Stock{symbol,price,market{__typename code}} # mine\nquery Prices{stocks(orderBy:[{symbol:ASC}]){nodes{...Quote __typename}}}'
  expect((await gateway.data(query)).stocks.nodes[0]).toEqual({
    ...{ symbol: 'ACME', price: '100.00', __typename: 'Stock' },
    market: { __typename: 'Market', code: 'NORTH' },
  })
})

test('a query may use GET, and a mutation may not', async () => {
  const { gateway, db } = await setUpDemo()
  expect((await (await fetch(`${gateway.url}?documentId=MyAccount`)).json()).data.account.id).toBe(1)
  expect((await fetch(`${gateway.url}?documentId=Transfer`)).status).toBe(405)
  expect((await db.sql`select sum(lock_version)::int from accounts`)[0].sum).toBe(0)
})

test('a client can register nothing, and is told what is wrong with an id', async () => {
  const { gateway } = await setUpDemo({ onlyOperations: false })
  const query = '{ stocks { totalCount } }'
  expect((await gateway.post({ query, ...persisted(query) })).errors).toBeUndefined()
  expect((await gateway.post(persisted(query))).errors[0].message).toBe('PersistedQueryNotFound')
  for (const [body, code, message] of [
    [{ documentId: `sha256:${hash(query)}` }, 'FORBIDDEN', 'Send its name'],
    [{ documentId: 'transfer' }, 'FORBIDDEN', 'Did you mean "Transfer"?'],
    [{ documentId: 'Quote' }, 'FORBIDDEN', 'No named operation'],
    [{ documentId: 7 }, 'BAD_USER_INPUT', 'documentId'],
    [{ documentId: 'Prices', query }, 'BAD_USER_INPUT', 'without query'],
    [{ documentId: 'Prices', operationName: 'Transfer' }, 'BAD_USER_INPUT', 'operationName'],
    [{ documentId: 'Transfer', variables: { me: 'payroll' } }, 'BAD_USER_INPUT', 'Leave it out'],
    [{ documentId: 'Transfer', variables: [] }, 'BAD_REQUEST', 'variables'],
    [
      { query: 'query($me: String @claim(name: "sub")) { _computed { string(of: "$me") } }' },
      'FORBIDDEN',
      'Set auth.jwt',
    ],
  ]) {
    const reply = await gateway.post(body)
    expect([reply.code, reply.errors[0].message]).toEqual([code, expect.stringContaining(message)])
  }
})

test('a named operation may have custom resolvers, and may be given as a text', async () => {
  const { gateway } = await setUpDemo({
    extend: addRepriceStock,
    operations: ['mutation Up @access(roles: ["x"]) { repriceStock(symbol: "ACME") { price } }'],
  })
  expect((await gateway.post({ documentId: 'Up' })).data).toEqual({ repriceStock: { price: '105.00' } })
})

test('each request of a batch is its own transaction', async () => {
  const { gateway } = await setUpDemo()
  const pay = (amount) => ({ documentId: 'Transfer', variables: { amount } })
  const replies = await gateway.post([
    pay('1'),
    pay('-1'),
    pay([]),
    { query: '{ __typename }' },
    pay('2'),
    { documentId: 'MyAccount' },
  ])
  expect(
    replies.map(({ errors, extensions }) => [errors?.[0].extensions.code, extensions?.transaction.status]),
  ).toEqual([
    [undefined, 'COMMITTED'],
    ['CONDITION_FAILED', 'ROLLED_BACK'],
    ['BAD_USER_INPUT', 'ROLLED_BACK'],
    ['FORBIDDEN', undefined],
    [undefined, 'COMMITTED'],
    [undefined, undefined],
  ])
  expect([replies.response.status, replies.at(-1).data.account.balance]).toEqual([200, '997.00'])
  expect(JSON.stringify(replies)).not.toContain('"http"')
})

test('a batch that is too long, or has a header for one transaction, runs not at all', async () => {
  const { gateway, db } = await setUpDemo({ limits: { batchSize: 2 } })
  const pay = { documentId: 'Transfer' }
  expect((await gateway.post([pay, pay, pay])).errors[0].extensions).toMatchObject({
    code: 'LIMIT_EXCEEDED',
    limit: 'batchSize',
  })
  for (const [body, headers] of [
    [[pay], { 'idempotency-key': 'k' }],
    [[pay], { 'lockgate-transaction': 'a.b' }],
    [[]],
    [[pay, 1]],
    [[[pay]]],
  ])
    expect((await gateway.post(body, headers)).code).toBe('BAD_USER_INPUT')
  expect((await db.sql`select sum(lock_version)::int from accounts`)[0].sum).toBe(0)
})
