import { expect, test } from 'vitest'
import { setUp } from '../support/gateway.ts'

const TABLE = `
  create table items (id int primary key, code text unique, count int, price numeric(10, 2), size size);
  insert into items values (1, 'a', 7, 10, 'small'), (2, 'b', 10, 20, 'small')`

const READ = '{ item(by: {id: 1}) { count price size } }'
const ITEM = { item: { count: 7, price: '10.00', size: 'small' } }
const update = (change, by = 'id: 1') => `mutation { updateItem(by: {${by}}, ${change}) { id } }`

/** Alters the table once the gateway has prepared the statements of `requests`. */
async function altered(alteration, ...requests) {
  const { db, gateway } = await setUp({ ddl: `create type size as enum ('small'); ${TABLE}` })
  for (const request of [READ, ...requests]) await gateway.data(request)
  await db.sql.unsafe(`truncate items; ${TABLE.split(';')[1]}`)
  await db.sql.unsafe(alteration)
  const rows = async () => [...(await db.sql`select items::text from items order by id`)]

  async function refuses(request) {
    const before = await rows().catch(() => 'dropped')
    const reply = await gateway.send(request)
    expect(reply.errors?.[0].message, JSON.stringify(reply)).toContain('Reload the gateway')
    expect(await rows().catch(() => 'dropped')).toEqual(before)
  }
  return { gateway, refuses }
}

test.each([
  ['a column is added', 'alter table items add note text'],
  ['an unused column is dropped', 'alter table items drop code'],
  ['text becomes varchar', 'alter table items alter code type varchar(20)'],
  ['the table is made again', `drop table items; ${TABLE}`],
])('requests go on working when %s', async (_, alteration) => {
  const { gateway } = await altered(alteration, update('increment: {count: 1}'))
  expect(await gateway.data(READ)).toEqual(ITEM)
  await gateway.data(update('increment: {count: 1}'))
  expect((await gateway.data(READ)).item.count).toBe(8)
})

test.each([
  ['a column is dropped', 'alter table items drop count'],
  ['a column is renamed', 'alter table items rename count to total'],
  ['the table is dropped', 'drop table items'],
  ['int becomes text', `alter table items alter count type text using '00' || count`],
])('reads and writes say to reload when %s', async (_, alteration) => {
  const write = 'mutation { updateItem(by: {id: 1}, increment: {count: 1}) { count } }'
  const { refuses } = await altered(alteration, write)
  await refuses(READ)
  await refuses(write)
})

test('an int that becomes a bigint works until a value outgrows Int', async () => {
  const { gateway, refuses } = await altered(
    'alter table items alter count type bigint; update items set count = 5000000000 where id = 1',
  )
  await refuses(READ)
  await gateway.data(update('set: {count: 7}'))
  expect(await gateway.data(READ)).toEqual(ITEM)
})

test.each(['int', 'numeric(10, 1)'])('no amount is rounded when numeric becomes %s', async (type) => {
  const writes = [
    update('increment: {price: "0.55"}'),
    update('set: {price: "0.55"}'),
    'mutation { createItem(input: {id: 3, price: "0.55"}) { id } }',
  ]
  const { refuses } = await altered(`alter table items alter price type ${type}`, ...writes)
  for (const write of writes) await refuses(write)
})

test('a new enum label is an error where it shows, and a commit is still reported', async () => {
  const { gateway } = await altered(
    `alter type size add value 'large'; commit; update items set size = 'large' where id = 1`,
  )
  const read = await gateway.send(READ)
  expect([read.code, read.errors[0].path, read.data.item.size]).toEqual([
    'INTERNAL_ERROR',
    ['item', 'size'],
    null,
  ])
  const write = await gateway.send('mutation { updateItem(by: {id: 1}, set: {count: 1}) { size } }')
  expect([write.code, write.status]).toEqual(['INTERNAL_ERROR', 'COMMITTED'])
})

test('a write by a key that is no longer unique changes no row', async () => {
  const write = update('set: {count: 0}', 'code: "a"')
  const { refuses } = await altered(
    `alter table items drop constraint items_code_key; update items set code = 'a'`,
    write,
  )
  await refuses(write)
  await refuses('mutation { deleteItem(by: {code: "a"}) { id } }')
})

test('an upsert by a key that is no longer unique says to reload', async () => {
  const { refuses } = await altered('alter table items drop constraint items_code_key')
  await refuses('mutation { upsertItem(by: {code: "a"}, create: {id: 3}, set: {count: 0}) { id } }')
})
