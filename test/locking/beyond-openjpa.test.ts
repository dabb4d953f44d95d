import { createGateway } from 'lockgate'
import { expect, test } from 'vitest'
import { barrier } from '../support/gateway.ts'
import { items, outcomeOf, rivalWrite, setUpShop, shelves } from './support.ts'

/** Runs 200 races, ten at a time, each on a pair of rows of its own. Returns how many sides of each committed. */
async function races(race) {
  const winners = []
  for (let first = 0; first < 200; first += 10) {
    const pairs = Array.from({ length: 10 }, (_, at) => 2 * (first + at) + 1)
    for (const outcomes of await Promise.all(pairs.map((id) => race(id, id + 1)))) {
      for (const outcome of outcomes) expect(outcome).toMatch(/^(COMMITTED|VERSION_CONFLICT|DEADLOCK)$/)
      winners.push(outcomes.filter((outcome) => outcome === 'COMMITTED').length)
    }
  }
  return winners
}

test('of two gateways that each read-lock the row that the other writes, one commits, in all of 200 races', async () => {
  const { db, gateway, another } = await setUpShop({ count: 400 })
  const gateways = [gateway, await another()]

  const winners = await races(async (...ids) => {
    const sides = await Promise.all(gateways.map((each) => each.begin()))
    await Promise.all(
      sides.map((side, at) =>
        side.data(`mutation { item(by: {id: ${ids[at]}}) @lock(mode: READ) { price } }`),
      ),
    )
    const write = (id) => `mutation { updateItem(by: {id: ${id}}, set: {price: 0}) { id } commitTransaction }`
    const replies = await Promise.all(sides.map((side, at) => side.send(write(ids[1 - at]))))
    return replies.map((reply) => reply.code ?? reply.status)
  })

  expect(winners).toEqual(Array(200).fill(1))
  expect(await db.sql`select from items where price = 0`).toHaveLength(200)
})

test('through tx, where both have written before either commits, one commits in all of 200 races', async () => {
  const { db, another } = await setUpShop({ count: 400 })
  await db.sql.unsafe(`alter database ${db.name} set deadlock_timeout = '20ms'`)
  const gateways = [await another(), await another()]

  const winners = await races((...ids) => {
    const [read, written] = [0, 1].map(() => [barrier(), barrier()])
    const meet = (points, at) => Promise.all([points[at].open(), points[1 - at].wait()])
    const side = (gateway, at) =>
      gateway.transaction(async (tx) => {
        await tx.get(items, { id: ids[at] }, { mode: 'READ' })
        const other = await tx.get(items, { id: ids[1 - at] })
        await meet(read, at)
        await tx.update(other, { price: 0 })
        await meet(written, at)
      })
    return Promise.all(gateways.map(side).map(outcomeOf))
  })

  // Each waits for the other, and PostgreSQL may find the deadlock from both ends at once.
  expect(Math.max(...winners)).toBe(1)
  expect(await db.sql`select from items where price = 0`).toHaveLength(winners.filter(Boolean).length)
})

test.each([
  ['a read', 'pessimistic', (tx) => tx.get(items, { id: 1 }, { mode: 'READ', timeout: 30 })],
  ['a list', 'pessimistic', (tx) => tx.query(items, { mode: 'READ', timeout: 30 })],
  ['lock', 'pessimistic', (tx) => tx.lock(items, { id: 1 }, { timeout: 30 })],
  ['lockAll', 'pessimistic', (tx) => tx.lockAll(items, [{ id: 2 }, { id: 1 }], { timeout: 30 })],
  ['a write', 'none', async (tx) => tx.update(await tx.get(items, { id: 1 }), { price: 1 }, { timeout: 30 })],
  [
    'the commit',
    'version',
    async (tx) => {
      await tx.get(items, { id: 1 }, { mode: 'READ' })
      tx.fetchPlan.lockTimeout = 30
    },
  ],
])('a timeout in ms bounds the wait of %s', async (_, lockManager, work) => {
  const { db, gateway } = await setUpShop({ lockManager })
  await db.rival(rivalWrite(1))

  await expect(gateway.transaction(work)).rejects.toMatchObject({
    code: 'LOCK_TIMEOUT',
    message: expect.stringContaining('30 ms'),
  })
})

test('a lock returns the state that the rival it waited for has left', async () => {
  const { db, gateway } = await setUpShop({ lockManager: 'pessimistic' })
  const rival = await db.rival(rivalWrite(1))

  const prices = gateway.transaction(async (tx) => {
    const before = await tx.get(items, { id: 1 })
    return [before.price, (await tx.lock(before)).price]
  })
  await db.untilBlocked()
  await rival.commit()

  expect(await prices).toEqual([10, 110])
})

test('a table without a version column is checked and raised by its xmin', async () => {
  const { db, gateway } = await setUpShop()

  const overtakenByWriter = gateway.transaction(async (tx) => {
    await tx.get(shelves, { id: 1 }, { mode: 'READ' })
    await db.sql`update shelves set label = 'high' where id = 1`
  })
  expect(await outcomeOf(overtakenByWriter)).toBe('VERSION_CONFLICT')

  const overtakenByLock = gateway.transaction(async (tx) => {
    await tx.get(shelves, { id: 1 }, { mode: 'READ' })
    await gateway.transaction((other) => other.lock(shelves, { id: 1 }))
  })
  expect(await outcomeOf(overtakenByLock)).toBe('VERSION_CONFLICT')
})

test('going from WRITE to PESSIMISTIC_WRITE takes the row lock, and still raises the version', async () => {
  const { gateway, item, lockOnItem } = await setUpShop({ lockManager: 'mixed' })

  await gateway.transaction(async (tx) => {
    const row = await tx.lock(items, { id: 1 }, { mode: 'WRITE' })
    expect(await lockOnItem(1)).toBe('free')
    await tx.lock(row, { mode: 'PESSIMISTIC_WRITE' })
    expect(await lockOnItem(1)).toBe('exclusive')
  })

  expect(await item(1)).toEqual({ price: 10, version: 1 })
})

test('later loads and writes use the levels remembered, although the plan is higher by then', async () => {
  const { gateway } = await setUpShop({ lockManager: 'pessimistic' })

  await gateway.transaction(async (tx) => {
    const row = await tx.get(items, { id: 1 }, { columns: ['code'] })
    tx.fetchPlan.readLockMode = tx.fetchPlan.writeLockMode = 'WRITE'
    expect(tx.getLockMode(await tx.load(row, ['price']))).toBe('NONE')
    expect(tx.getLockMode(await tx.update(row, { price: 1 }))).toBe('NONE')
  })
})

test.each([
  ['pessimistic(VersionCheckOnRedLock=true)', /VersionCheckOnRedLock.*VersionCheckOnReadLock/],
  ['pessimistic(VersionCheckOnReadLock=true', /bracket|\)"/],
])('%s stops start-up and names the mistake', async (lockManager, message) => {
  await expect(createGateway({ lockManager })).rejects.toThrow(message)
})
