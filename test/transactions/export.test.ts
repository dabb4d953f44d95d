import { expect, test } from 'vitest'
import { setUp } from '../support/gateway.ts'

const NONE_QUEUED = 'updateJobs(where: {id: {lt: 0}}, set: {status: running})'

test('creates a parent and its children in one request', async () => {
  const { gateway } = await setUp()
  const data = await gateway.data(`mutation($market: Int! = 0) {
    createMarket(input: {code: "WEST", name: "West"}) { id @export(as: "market") }
    createStocks(input: [{symbol: "W1", price: "1", marketId: $market}, {symbol: "W2", price: "2", marketId: $market}]) {
      market { code }
    }
  }`)
  expect(data.createStocks).toEqual([{ market: { code: 'WEST' } }, { market: { code: 'WEST' } }])
})

test('fills a list variable from a list, and a scalar from a list of one row', async () => {
  const { gateway } = await setUp()
  const data = await gateway.data(`mutation($ids: [Int!]! = [], $id: Int! = 0) {
    jobs(first: 3) { nodes { id @export(as: "ids") } }
    deleteJobs(where: {id: {in: $ids}}) { id }
    claimed: updateJobs(where: {status: {eq: queued}}, first: 1, set: {status: running}) { id @export(as: "id") }
    updateJob(by: {id: $id}, set: {status: done}) { id status }
  }`)
  expect(data.deleteJobs).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }])
  expect(data.updateJob).toEqual({ id: 4, status: 'done' })
})

test('passes decimals and versions on exactly, and a later export replaces an earlier', async () => {
  const { gateway } = await setUp()
  const data = await gateway.data(`mutation($price: Decimal! = 0, $version: RowVersion! = "0") {
    a: stock(by: {id: 1}) { price @export(as: "price") }
    b: stock(by: {id: 3}) { price @export(as: "price") }
    c: updateStock(by: {id: 2}, set: {price: "1"}) { _version @export(as: "version") }
    d: updateStock(by: {id: 2}, set: {price: $price}, expectVersion: $version) { price _version }
  }`)
  expect(data.d).toEqual({ price: '18.25', _version: '2' })
})

test('decides a later @include', async () => {
  const { gateway } = await setUp({
    ddl: 'create table flags (id int primary key, lit bool); insert into flags values (1, true), (2, false)',
  })
  const request = `mutation($id: Int!, $lit: Boolean! = true) {
    flag(by: {id: $id}) { lit @export(as: "lit") }
    deleteFlag(by: {id: $id}) @include(if: $lit) { id }
  }`
  expect(await gateway.data(request, { id: 2 })).toEqual({ flag: { lit: false } })
  expect(await gateway.data(request, { id: 1 })).toEqual({ flag: { lit: true }, deleteFlag: { id: 1 } })
})

test.each([
  [
    'before its export',
    '$id: Int! = 2',
    'deleteJob(by: {id: $id}) { id } job(by: {id: 3}) { id @export(as: "id") }',
    /before the field/,
  ],
  [
    'after a look-up that met no row',
    '$id: Int! = 2',
    'job(by: {id: 99}) { id @export(as: "id") } deleteJob(by: {id: $id}) { id }',
    /met no row/,
  ],
  [
    'after an empty list',
    '$id: [Int!]! = [2]',
    `${NONE_QUEUED} { id @export(as: "id") } deleteJobs(where: {id: {notIn: $id}}) { id }`,
    /met no row/,
  ],
  [
    'after many rows',
    '$id: Int! = 2',
    'jobs { nodes { id @export(as: "id") } } deleteJob(by: {id: $id}) { id }',
    /not a list/,
  ],
  [
    'after a value of another type',
    '$id: Int! = 2',
    'job(by: {id: 3}) { task @export(as: "id") } deleteJob(by: {id: $id}) { id }',
    /does not fit/,
  ],
  [
    'after a skipped export',
    '$id: Int! = 2',
    'job(by: {id: 3}) @skip(if: true) { id @export(as: "id") } deleteJob(by: {id: $id}) { id }',
    /before the field/,
  ],
  [
    'under another name',
    '$id: Int! = 2',
    'job(by: {id: 3}) { id @export(as: "di") } deleteJob(by: {id: $id}) { id }',
    /names no variable/,
  ],
  [
    'after an object',
    '$id: Int! = 2',
    'job(by: {id: 3}) @export(as: "id") { id } deleteJob(by: {id: $id}) { id }',
    /takes a scalar/,
  ],
])('never uses the placeholder %s', async (_, variable, fields, message) => {
  const { db, gateway } = await setUp()
  const reply = await gateway.send(`mutation(${variable}) { first: deleteJob(by: {id: 1}) { id } ${fields} }`)
  expect(reply).toMatchObject({ code: 'BAD_USER_INPUT', data: null, status: 'ROLLED_BACK' })
  expect(reply.errors[0].message).toMatch(message)
  expect(await db.sql`select from jobs`).toHaveLength(20)
})
