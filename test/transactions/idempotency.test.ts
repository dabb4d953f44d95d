import { expect, test } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { until } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'

const PAY = `mutation($id: Int!, $amount: Decimal!) {
  updateAccount(by: {id: $id}, decrement: {balance: $amount}, require: {balance: {gte: $amount}}) { balance _version }
}`
const pay = (gateway, key, variables = { id: 1, amount: '10' }) =>
  gateway.send(PAY, variables, { 'idempotency-key': key })
const balance = async (db) => (await db.sql`select balance from accounts where id = 1`)[0].balance

async function migrated(config?) {
  const setting = await setUp(config)
  await migrate(setting.db.sql)
  return setting
}

test('the header is refused until lockgate migrate has run, which needs no restart', async () => {
  const { db, gateway } = await setUp()
  const refused = await pay(gateway, 'k')
  expect(refused.code).toBe('BAD_USER_INPUT')
  expect(refused.errors[0].message).toContain('lockgate migrate')
  expect(await balance(db)).toBe('1000.00')
  expect([await migrate(db.sql), await migrate(db.sql)]).toEqual([0, 1])
  expect((await pay(gateway, 'k')).status).toBe('COMMITTED')
})

test.each(['read committed', 'serializable'])(
  'twenty copies through two gateways run once, at %s',
  async (isolation) => {
    const { db, gateway, another } = await migrated({ isolation, retries: 0 })
    const gateways = [gateway, await another()]
    const rival = await db.rival('select from accounts where id = 1 for update')
    const copies = Array.from({ length: 20 }, (_, index) => pay(gateways[index % 2], 'once'))
    await db.untilBlocked(10)
    await rival.rollback()
    const replies = await Promise.all(copies)
    expect(replies[0].data).toEqual({ updateAccount: { balance: '990.00', _version: '1' } })
    expect(new Set(replies.map((reply) => JSON.stringify(reply))).size).toBe(1)
    expect(replies.filter(({ response }) => response.headers.has('idempotent-replayed'))).toHaveLength(19)
    expect(await balance(db)).toBe('990.00')
  },
)

test('a key fits one request, whatever the order of its variables', async () => {
  const { db, gateway } = await migrated()
  const first = await pay(gateway, 'k')
  expect(await pay(gateway, 'k', { amount: '10', id: 1 })).toEqual(first)
  expect((await pay(gateway, 'k', { id: 1, amount: '11' })).code).toBe('IDEMPOTENCY_MISMATCH')
  expect(await balance(db)).toBe('990.00')
})

test('only a committed reply is stored', async () => {
  const { db, gateway } = await migrated()
  expect((await pay(gateway, 'k', { id: 1, amount: '5000' })).code).toBe('CONDITION_FAILED')
  await db.sql`update accounts set balance = 6000`
  expect((await pay(gateway, 'k', { id: 1, amount: '5000' })).data.updateAccount.balance).toBe('1000.00')
})

test('a failure at the commit stores nothing', async () => {
  const { db, gateway } = await migrated({
    ddl: 'create table seats (id int primary key, holder text unique deferrable initially deferred)',
  })
  const request = 'mutation { createSeats(input: [{id: 1, holder: "a"}, {id: 2, holder: "a"}]) { id } }'
  expect(await gateway.send(request, undefined, { 'idempotency-key': 'k' })).toMatchObject({
    code: 'CONSTRAINT_VIOLATION',
    status: 'ROLLED_BACK',
  })
  expect(await db.sql`select from lockgate.idempotency_keys`).toHaveLength(0)
})

test('the stored reply shows the version that the commit raised', async () => {
  const { gateway } = await migrated()
  const lock = () =>
    gateway.data('mutation { lockStock(by: {id: 1}) { _version } }', undefined, { 'idempotency-key': 'k' })
  expect([await lock(), await lock()]).toEqual([
    { lockStock: { _version: '1' } },
    { lockStock: { _version: '1' } },
  ])
})

test('a key expires after 24 hours, and is then free and cleaned up', async () => {
  const { db, gateway, another } = await migrated()
  for (const key of ['reused', 'stale', 'fresh']) await pay(gateway, key)
  const [{ hours }] =
    await db.sql`select round(extract(epoch from max(expires_at) - now()) / 3600)::int as hours from lockgate.idempotency_keys`
  expect(hours).toBe(24)
  await db.sql`update lockgate.idempotency_keys set expires_at = now() where key <> 'fresh'`
  expect((await pay(gateway, 'reused', { id: 1, amount: '1' })).data.updateAccount.balance).toBe('969.00')
  await another()
  const keys = async () =>
    (await db.sql`select key from lockgate.idempotency_keys order by key`).map(({ key }) => key)
  await until(async () => (await keys()).length === 2)
  expect(await keys()).toEqual(['fresh', 'reused'])
})

test('a table of a newer format is neither used nor changed', async () => {
  const { db, gateway } = await migrated()
  await db.sql`update lockgate.formats set version = 2`
  expect((await pay(gateway, 'k')).errors[0].message).toContain('newer Lockgate')
  await expect(migrate(db.sql)).rejects.toThrow('format 2')
})

test('a key that cannot apply is refused', async () => {
  const { gateway } = await migrated()
  expect((await pay(gateway, 'k'.repeat(256))).code).toBe('BAD_USER_INPUT')
  expect((await gateway.send('{ jobs { totalCount } }', undefined, { 'idempotency-key': 'k' })).code).toBe(
    'BAD_USER_INPUT',
  )
})
