import { expect, test } from 'vitest'
import { bearer, raw, roles, secret, sendTwice } from '../access/support.ts'
import { setUp } from '../support/gateway.ts'
import { expectLimit, times } from './support.ts'

const { member } = roles('member')
const ddl = `
  create table items (id int primary key, stock int not null default 0);
  insert into items select generate_series(1, 30);
  grant all on items to ${member}`
const write = (id) => `mutation { updateItem(by: {id: ${id}}, increment: {stock: 1}) { id } }`

test('pageSize and depth allow what they say, and no more', async () => {
  const { gateway } = await setUp({ ddl, limits: { pageSize: 5, depth: 3 } })
  expect((await gateway.data('{ items { nodes { id } } }')).items.nodes).toHaveLength(5)
  for (const side of ['first', 'last'])
    expectLimit(await sendTwice(gateway, `{ items(${side}: 6) { nodes { id } } }`), 'pageSize')
  expectLimit(await sendTwice(gateway, '{ items { edges { node { id } } } }'), 'depth')
})

test('bodyBytes holds with a length and without one', async () => {
  const { gateway } = await setUp({ ddl, limits: { bodyBytes: 1000 } })
  const headers = { 'content-type': 'application/json' }
  const body = JSON.stringify({ query: '{ __typename }' })
  for (const split of [(text) => [text], (text) => [text.slice(0, 600), text.slice(600)]]) {
    expect((await raw(gateway.url, headers, split(body.padEnd(1000)))).status).toBe(200)
    const refused = await raw(gateway.url, headers, split(body.padEnd(1001)))
    expect(refused.status).toBe(413)
    expectLimit(JSON.parse(refused.body), 'bodyBytes')
  }
})

test('rowsPerTransaction counts the rows of every field, and of every request', async () => {
  const { db, gateway } = await setUp({ ddl, limits: { rowsPerTransaction: 10 } })
  const bulk = (from, to) =>
    `updateItems(where: {id: {gte: ${from}, lte: ${to}}}, increment: {stock: 1}) { id }`
  const rows = (from) => times(11, (n) => `{id: ${from + n}}`)
  for (const fields of [
    bulk(1, 11),
    `a: ${bulk(1, 6)} b: ${bulk(7, 12)}`,
    'deleteItems(where: {id: {gt: 0}}) { id }',
    'items @lock { nodes { id } }',
    `createItems(input: [${rows(100)}]) { id }`,
    `lockAll(rows: {items: [${rows(1)}]}) { items { id } }`,
  ]) {
    const reply = await sendTwice(gateway, `mutation { ${fields} }`)
    expectLimit(reply, 'rowsPerTransaction')
    expect(reply.status).toBe('ROLLED_BACK')
  }
  const open = await gateway.begin()
  await open.data(`mutation { ${bulk(1, 10)} }`)
  expectLimit(await open.send(write(11)), 'rowsPerTransaction')
  expect(await db.sql`select from items where stock = 0`).toHaveLength(30)
})

test('transactionTime ends a wait, of a mutation or of a query', async () => {
  const { db, gateway } = await setUp({ ddl, limits: { transactionTime: 100 } })
  await db.rival('lock table items')
  for (const query of [write(1), '{ items { totalCount } }']) {
    const { errors } = await sendTwice(gateway, query)
    expect(errors[0].extensions).toMatchObject({ code: 'TRANSACTION_TIMEOUT', limit: 'transactionTime' })
  }
  expect(await db.blocked()).toBe(0)
})

test('idleTimeout cannot exceed idle', async () => {
  const { gateway } = await setUp({ ddl, limits: { idle: '1m' } })
  expectLimit(await sendTwice(gateway, 'mutation { beginTransaction(idleTimeout: 60001) { id } }'), 'idle')
})

test('one caller gets half of the open transactions, and half of their connections', async () => {
  const { gateway } = await setUp({
    ddl,
    auth: { jwt: { secret } },
    pool: { size: 4 },
    limits: { openTransactions: 4 },
  })
  const [one, two, three] = await Promise.all(
    ['one', 'two', 'three'].map((sub) => bearer({ role: member, sub })),
  )
  const begin = (headers) => sendTwice(gateway, 'mutation { beginTransaction { id } }', {}, headers)
  const own = [await gateway.begin('', one), await gateway.begin('', one)]
  expectLimit(await begin(one), 'openTransactions')
  const others = [await gateway.begin('', two), await gateway.begin('', two)]
  expectLimit(await begin(three), 'openTransactions')

  await own[0].data(write(1))
  expectLimit(await own[1].send(write(2)), 'openTransactions')
  await others[0].data(write(3))
  expect((await (await gateway.begin('', three)).commit()).status).toBe('COMMITTED')
})
