import { expect, test } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { until } from '../support/database.ts'
import { balanceIn, behindProxy, DEPOSIT, probe, verdict } from './support.ts'

const cutAt = (mark, when) => (chunk) => (chunk.includes(mark) ? when : undefined)
const never = () => undefined

test.each([
  ['before', '1000.00'],
  ['after', '1007.77'],
])('a cut %s the commit arrives is UNKNOWN, and nothing is sent again', async (when, balance) => {
  const { db, proxy, gateway } = await behindProxy()
  proxy.sabotage = cutAt('7.77', when)
  const reply = await gateway.send(DEPOSIT)
  expect(verdict(reply)).toEqual(['COMMIT_UNKNOWN', 'UNKNOWN'])
  expect(reply).toMatchObject({ data: null, errors: [{ extensions: { retryable: false } }] })
  await until(async () => (await db.leaks()).length === 0)
  expect(await balanceIn(db)).toBe(balance)
})

test.each([
  ['before', 'the write', '7.77', ['DATABASE_UNAVAILABLE', 'ROLLED_BACK'], null],
  ['after', 'the write', '7.77', ['DATABASE_UNAVAILABLE', 'ROLLED_BACK'], null],
  ['before', 'the commit', '"COMMITTED"', ['COMMIT_UNKNOWN', 'UNKNOWN'], null],
  ['after', 'the commit', '"COMMITTED"', ['COMMIT_UNKNOWN', 'UNKNOWN'], 'true'],
])('an Idempotency-Key settles a cut %s %s', async (when, _, mark, expected, replayed) => {
  const { db, proxy, gateway } = await behindProxy()
  await migrate(db.sql)
  const deposit = () => gateway.send(DEPOSIT, undefined, { 'idempotency-key': 'deposit' })
  proxy.sabotage = cutAt(mark, when)
  expect(verdict(await deposit())).toEqual(expected)
  proxy.sabotage = never
  const repeat = await deposit()
  expect([repeat.status, repeat.response.headers.get('idempotent-replayed')]).toEqual(['COMMITTED', replayed])
  expect(await balanceIn(db)).toBe('1007.77')
})

test('a backend killed while it waits for a lock is known to have rolled back', async () => {
  const { db, gateway } = await behindProxy()
  await db.rival('select from accounts where id = 1 for update')
  const reply = gateway.send(`mutation {
    a: updateAccount(by: {id: 1}, increment: {balance: 1}) { id }
    b: updateAccount(by: {id: 2}, decrement: {balance: 1}) { id } }`)
  await db.untilBlocked()
  await db.sql`select pg_terminate_backend(pid) from pg_stat_activity where datname = ${db.name} and wait_event_type = 'Lock'`
  expect(verdict(await reply)).toEqual(['DATABASE_UNAVAILABLE', 'ROLLED_BACK'])
})

test('an open transaction whose connection died cannot go on in another', async () => {
  const { db, proxy, gateway } = await behindProxy()
  const open = await gateway.begin()
  await open.data(DEPOSIT)
  proxy.cutAll()
  await until(async () => (await db.leaks()).length === 0)
  expect(verdict(await open.send(DEPOSIT))).toEqual(['DATABASE_UNAVAILABLE', 'ROLLED_BACK'])
  expect(verdict(await open.commit())).toEqual(['TRANSACTION_NOT_FOUND', 'UNKNOWN'])
  expect(await balanceIn(db)).toBe('1000.00')
})

test('the gateway follows the database down and up again', async () => {
  const { db, proxy, gateway } = await behindProxy()
  await until(async () => (await probe(gateway, '/ready')) === 200)
  proxy.refusing = true
  proxy.cutAll()
  await until(async () => (await probe(gateway, '/ready')) === 503)
  expect(await probe(gateway, '/health')).toBe(200)
  // The driver tries to connect for this many seconds. The test need not sit them out.
  const { options } = gateway.engine.database.sql
  expect(options.connect_timeout).toBe(10)
  options.connect_timeout = 0.2
  const refused = await gateway.send(DEPOSIT)
  options.connect_timeout = 10
  expect(verdict(refused)).toEqual(['DATABASE_UNAVAILABLE', 'ROLLED_BACK'])
  expect(refused.errors[0].extensions.retryable).toBe(true)
  proxy.refusing = false
  await until(async () => (await probe(gateway, '/ready')) === 200)
  await until(async () => (await gateway.send(DEPOSIT)).status === 'COMMITTED')
  expect(await balanceIn(db)).toBe('1007.77')
})
