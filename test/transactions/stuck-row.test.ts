import { describe, expect, test, vi } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { accounts } from '../../src/demo/schema.ts'
import { until } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'

const HOLD = 'select from accounts where id = 1 for update'
const deposit = (id, lock = '') => `updateAccount(by: {id: ${id}}, increment: {balance: 1}) ${lock} { id }`
const many = (count, start) => Array.from({ length: count }, (_, index) => start(index))
const balance = async (db) => (await db.sql`select balance from accounts where id = 1`)[0].balance

const WAITERS = {
  updates: (gateway) => gateway.send(`mutation { ${deposit(1)} }`),
  transfers: (gateway, index) => gateway.send(`mutation { to: ${deposit(2 + (index % 2))} ${deposit(1)} }`),
  'calls of lockAll': (gateway, index) =>
    gateway.send(
      `mutation { lockAll(rows: {accounts: [{id: 1}, {id: ${2 + (index % 2)}}]}) { accounts { id } } ${deposit(1)} }`,
    ),
  'updates by another key': (gateway) =>
    gateway.send('mutation { updateAccount(by: {owner: "operations"}, increment: {balance: 1}) { id } }'),
  'updates with an Idempotency-Key': (gateway, index) =>
    gateway.send(`mutation { ${deposit(1)} }`, undefined, { 'idempotency-key': `k${index}` }),
  'commits of open transactions': async (gateway) =>
    (await gateway.begin()).send(`mutation { ${deposit(1)} commitTransaction }`),
}

test.each(Object.entries(WAITERS))('200 %s that wait for one row stall nobody else', async (_, start) => {
  const { db, gateway } = await setUp()
  await migrate(db.sql)
  const rival = await db.rival(HOLD)
  const waiters = many(200, (index) => start(gateway, index))
  await until(() => gateway.engine.rowQueues.waiting === 197)
  // Three have a place, and the head of the queue takes a look now and then.
  expect(gateway.engine.database.sql.stats.leased).toBeLessThanOrEqual(4)
  expect((await gateway.data('{ accounts { totalCount } }')).accounts.totalCount).toBe(4)
  await gateway.data(`mutation { ${deposit(2)} other: ${deposit(4)} }`)

  await rival.commit()
  expect((await Promise.all(waiters)).filter(({ status }) => status === 'COMMITTED')).toHaveLength(200)
  expect(await balance(db)).toBe('1200.00')
})

describe('while others queue for a row', () => {
  async function jammed(config?) {
    const setting = await setUp({ pool: { size: 6 }, ...config })
    const rival = await setting.db.rival(HOLD)
    const waiters = many(3, () => setting.gateway.send(`mutation { ${deposit(1)} }`))
    await until(() => setting.gateway.engine.rowQueues.waiting === 2)
    return { ...setting, free: () => rival.commit().then(() => Promise.all(waiters)) }
  }

  test.each([0, 40, 300])('a timeout of %i ms runs out with its own error', async (timeout) => {
    const { gateway, free } = await jammed()
    const { errors } = await gateway.send(`mutation { late: ${deposit(1, `@lock(timeout: ${timeout})`)} }`)
    expect(errors).toMatchObject([
      { path: ['late'], extensions: { code: 'LOCK_TIMEOUT', table: 'accounts', key: { id: 1 } } },
    ])
    await free()
  })

  test('the time in the queue is taken off the wait in PostgreSQL', async () => {
    const { db, gateway } = await setUp({ pool: { size: 6 } })
    const rival = await db.rival(HOLD)
    const first = new AbortController()
    const gone = gateway
      .send(`mutation { ${deposit(1)} }`, undefined, undefined, first.signal)
      .catch(() => 'gone')
    await db.untilBlocked()
    const second = gateway.send(`mutation { ${deposit(1, '@lock(timeout: 20000)')} }`)
    const queued = await until(() => [...gateway.engine.running].find(({ activity }) => activity.queuedAt))
    const run = vi.spyOn(queued.session, 'run')
    first.abort()
    // Its brief tries of the row, while it has no place, wait 100 ms at most.
    const timeout = await until(() => run.mock.calls.map(([[{ timeout }]]) => timeout).find((ms) => ms > 100))
    expect(timeout).toBeLessThanOrEqual(19_900)
    await rival.commit()
    expect([await gone, (await second).status]).toEqual(['gone', 'COMMITTED'])
  })

  test('copies of one request wait without a connection, and run once although the first lets go of its key', async () => {
    const { db, gateway, another, free } = await jammed()
    await migrate(db.sql)
    const copies = many(5, () =>
      gateway.send(`mutation { ${deposit(1)} }`, undefined, { 'idempotency-key': 'k' }),
    )
    await until(() => gateway.engine.rowQueues.waiting === 3 && gateway.service.idempotency.waiting === 4)
    // This one finds the key free, and is ahead in PostgreSQL's own queue for the row.
    copies.push((await another()).send(`mutation { ${deposit(1)} }`, undefined, { 'idempotency-key': 'k' }))
    await db.untilBlocked(9)
    await free()
    expect((await Promise.all(copies)).map(({ status }) => status)).toEqual(many(6, () => 'COMMITTED'))
    expect(await balance(db)).toBe('1004.00')
  })
})

test('the holder of a row never queues behind those who wait for it', async () => {
  const { db, gateway } = await setUp({ pool: { size: 6 } })
  const holder = await gateway.begin()
  await holder.data(`mutation { ${deposit(1)} }`)
  const waiters = many(5, () => gateway.send(`mutation { ${deposit(1)} }`))
  await until(() => gateway.engine.rowQueues.waiting === 4)
  expect((await holder.send(`mutation { ${deposit(1)} commitTransaction }`)).status).toBe('COMMITTED')
  await Promise.all(waiters)
  expect(await balance(db)).toBe('1007.00')
})

describe('a row that is free again, although those with its places wait for another', () => {
  /** A transfer has the one place of account 2 and waits for account 1, and a deposit queues for account 2. */
  async function queued() {
    const { db, gateway } = await setUp({ pool: { size: 6 } })
    const first = await db.rival(HOLD)
    const transfer = gateway.send(`mutation { ${deposit(1)} to: ${deposit(2)} }`)
    await db.untilBlocked()
    const second = await db.rival('select from accounts where id = 2 for update')
    const client = new AbortController()
    const single = gateway.send(`mutation { ${deposit(2)} }`, undefined, undefined, client.signal)
    await until(() => gateway.engine.rowQueues.waiting === 1)
    return { gateway, second, single, client, finish: () => first.commit().then(() => transfer) }
  }

  test('is served to the head of its queue', async () => {
    const { second, single, finish } = await queued()
    await second.commit()
    expect((await single).status).toBe('COMMITTED')
    expect((await finish()).status).toBe('COMMITTED')
  })

  test('is served to a request whose timeout runs out in the queue', async () => {
    const { gateway, second, single, client, finish } = await queued()
    // The deposit leaves, or it could be holding the row just as that request tries it.
    client.abort()
    await expect(single).rejects.toThrow('aborted')
    await until(() => gateway.engine.running.size === 1)
    await second.commit()
    const queueing = vi.spyOn(gateway.engine.rowQueues, 'waitFor')
    expect((await gateway.send(`mutation { ${deposit(2, '@lock(timeout: 30)')} }`)).status).toBe('COMMITTED')
    expect(queueing).toHaveBeenCalled()
    expect((await finish()).status).toBe('COMMITTED')
  })
})

test('a resolver that is not safe to repeat keeps its key, so a copy elsewhere does not run it', async () => {
  let runs = 0
  const extend = (builder) =>
    builder.mutationField('pay', (t) =>
      t.int({
        async resolve(_, __, { tx }) {
          runs++
          await tx.lock(accounts, { id: 1 })
          return runs
        },
      }),
    )
  const { db, gateway, another } = await setUp({ lockManager: 'pessimistic', pool: { size: 6 }, extend })
  await migrate(db.sql)
  const rival = await db.rival(HOLD)
  const waiters = many(2, () => gateway.send(`mutation { ${deposit(1)} }`))
  await until(() => gateway.engine.rowQueues.waiting === 1)
  const pay = (through) => through.data('mutation { pay }', undefined, { 'idempotency-key': 'k' })
  const copies = [pay(gateway)]
  await db.untilBlocked(3)
  copies.push(pay(await another()))
  await db.untilBlocked(4)
  await rival.commit()
  expect(await Promise.all(copies)).toEqual([{ pay: 1 }, { pay: 1 }])
  await Promise.all(waiters)
})

test("an administrator's cancel is neither swallowed nor taken for a lock timeout", async () => {
  const { db, gateway } = await setUp()
  await db.rival(HOLD)
  for (const lock of ['', '@lock(timeout: 20000)']) {
    const reply = gateway.send(`mutation ${lock} { ${deposit(1)} to: ${deposit(2)} }`)
    await db.untilBlocked()
    await db.sql`select pg_cancel_backend(pid) from pg_stat_activity where datname = ${db.name} and wait_event_type = 'Lock'`
    expect(await reply).toMatchObject({ code: 'TRANSACTION_TIMEOUT', status: 'ROLLED_BACK' })
  }
})
