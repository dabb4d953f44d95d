import { describe, expect, test } from 'vitest'
import { fresh } from '../access/support.ts'
import { until } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'
import { times } from './support.ts'

const TRANSFER = `mutation ($from: Int!, $to: Int!) {
  debit: updateAccount(by: {id: $from}, decrement: {balance: 1}) { id }
  credit: updateAccount(by: {id: $to}, increment: {balance: 1}) { id }
}`
const COUNT = '{ stocks { totalCount } }'
const HOLD = 'select from accounts where id = 2 for update'

describe.each([
  ['with a new document', fresh],
  ['with a planned one', (query) => query],
])('a client that disconnects, %s', (_, route) => {
  async function setUpLeaver(config = {}) {
    const { db, gateway } = await setUp(config)
    await gateway.data(TRANSFER, { from: 1, to: 2 })
    await gateway.data(COUNT)
    /** Sends a request, and returns the function that hangs up on it. */
    function start(query, variables = {}, headers = {}) {
      const client = new AbortController()
      gateway.send(route(query), variables, headers, client.signal).catch(() => {})
      return () => client.abort()
    }
    const writesToFirst = async () =>
      (await db.sql`select lock_version from accounts where id = 1`)[0].lock_version
    return { db, gateway, start, writesToFirst }
  }

  test('has its statement cancelled and its locks released', async () => {
    const { db, start, writesToFirst } = await setUpLeaver()
    await db.rival(`${HOLD}; lock table stocks`)
    const leavers = [start(TRANSFER, { from: 1, to: 2 }), start(COUNT)]
    await db.untilBlocked(2)
    expect(await db.lockOn('accounts where id = 1')).toBe('exclusive')
    for (const leave of leavers) leave()
    await until(async () => (await db.leaks()).length === 0)
    expect([await db.lockOn('accounts where id = 1'), await writesToFirst()]).toEqual(['free', 1])
  })

  test('leaves the queue for a row, and that for a connection', async () => {
    const { db, gateway, start, writesToFirst } = await setUpLeaver({ pool: { size: 2 } })
    const { rowQueues, database } = gateway.engine
    await db.rival(`${HOLD}; lock table stocks`)
    start(TRANSFER, { from: 2, to: 3 })
    await db.untilBlocked()
    const leaveRow = start(TRANSFER, { from: 2, to: 3 })
    await until(() => rowQueues.waiting === 1)
    leaveRow()
    await until(() => gateway.engine.running.size === 1)
    expect(rowQueues.waiting).toBe(0)

    start(COUNT)
    await db.untilBlocked(2)
    const leavePool = start(TRANSFER, { from: 1, to: 4 })
    await until(() => database.sql.stats.waiting === 1)
    leavePool()
    await until(() => gateway.engine.running.size === 2)
    await db.endRivals()
    await until(() => gateway.engine.running.size === 0)
    expect(await writesToFirst()).toBe(1)
  })

  test('ends the open transaction in which it waits its turn', async () => {
    const { db, gateway, start, writesToFirst } = await setUpLeaver()
    const open = await gateway.begin()
    await open.data(TRANSFER, { from: 1, to: 3 })
    await db.rival(HOLD)
    const running = open.send(TRANSFER, { from: 1, to: 2 })
    await db.untilBlocked()
    const leave = start(TRANSFER, { from: 1, to: 3 }, { 'lockgate-transaction': open.id })
    await until(() => [...gateway.service.open.all][0].waiting.length === 1)
    leave()
    await until(async () => (await db.lockOn('accounts where id = 1')) === 'free')
    expect([(await running).status, await writesToFirst()]).toEqual(['ROLLED_BACK', 1])
  })
})

test('past 1000 requests in progress comes OVERLOADED, but the holder of their row can still commit', async () => {
  const { gateway } = await setUp()
  const query = 'mutation { lockAccount(by: {id: 1}, mode: READ) { id } }'
  const holder = await gateway.begin()
  await holder.data(TRANSFER, { from: 1, to: 2 })
  const request = {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ query }),
  }
  const waiters = times(1000, async () => (await gateway.yoga.fetch(gateway.url, request)).json())
  await until(() => gateway.engine.running.size === 1001)
  for (const text of [fresh(query), query]) {
    const reply = await gateway.send(text)
    expect([reply.code, reply.errors[0].extensions.retryable, reply.status]).toEqual([
      'OVERLOADED',
      true,
      'ROLLED_BACK',
    ])
  }
  expect((await holder.commit()).status).toBe('COMMITTED')
  expect((await Promise.all(waiters)).filter(({ errors }) => errors)).toEqual([])
})
