import { expect, test, vi } from 'vitest'
import { Session } from '../../src/database/session.ts'
import { items, outcomeOf, rivalWrite, setUpShop } from './support.ts'

test("a lock defaults to the plan's write level, or to WRITE where that is NONE", async () => {
  const { gateway } = await setUpShop()
  const level = async (plan) =>
    (await gateway.data(`mutation ${plan} { lockItem(by: {id: 1}) { _lockMode } }`)).lockItem._lockMode
  expect(await level('@lock(onWrite: READ)')).toBe('READ')
  expect(await level('@lock(mode: READ)')).toBe('WRITE')
})

test("a lock defaults to the plan's timeout, and its own overrides that", async () => {
  const { db, gateway } = await setUpShop({ lockManager: 'pessimistic', lockTimeout: 0 })
  const rival = await db.rival(rivalWrite(1))
  expect((await gateway.send('mutation { lockItem(by: {id: 1}) { id } }')).code).toBe('LOCK_TIMEOUT')

  const patient = gateway.data('mutation { lockItem(by: {id: 1}, timeout: -1) { price } }')
  await db.untilBlocked()
  await rival.commit()
  expect(await patient).toEqual({ lockItem: { price: 110 } })
})

test('require is tested on the row as it is once locked', async () => {
  const { db, gateway } = await setUpShop({ lockManager: 'pessimistic' })
  const rival = await db.rival(rivalWrite(1))
  const reply = gateway.send('mutation { lockItem(by: {id: 1}, require: {price: {eq: 10}}) { id } }')
  await db.untilBlocked()
  await rival.commit()
  expect((await reply).code).toBe('CONDITION_FAILED')
})

test('a lock on a missing row is NOT_FOUND, and names it', async () => {
  const { gateway } = await setUpShop()
  for (const field of [
    'lockItem(by: {id: 9}) { id }',
    'lockAll(rows: {items: [{id: 1}, {id: 9}]}) { items { id } }',
  ]) {
    const { errors } = await gateway.send(`mutation { ${field} }`)
    expect(errors[0].extensions).toMatchObject({ code: 'NOT_FOUND', table: 'items', key: { id: 9 } })
  }
})

test.each(['none', 'version'])(
  'under %s, expectVersion holds until the commit, and refresh never waives it',
  async (lockManager) => {
    const { gateway, bump } = await setUpShop({ lockManager })
    const open = await gateway.begin()
    await open.data('mutation { lockItem(by: {id: 1}, mode: READ, expectVersion: 0) { id } }')
    await bump(1)
    await open.data('mutation { lockItem(by: {id: 1}, mode: READ, refresh: true) { id } }')
    expect((await open.commit()).errors[0].extensions).toMatchObject({
      code: 'VERSION_CONFLICT',
      retryable: false,
    })

    const both = await gateway.send(
      'mutation { lockItem(by: {id: 1}, expectVersion: 0, refresh: true) { id } }',
    )
    expect(both.code).toBe('VERSION_CONFLICT')
  },
)

test.each([
  [true, 'COMMITTED'],
  [false, 'ROLLED_BACK'],
])('a stale row locked with refresh: %s in the request that commits ends %s', async (refresh, status) => {
  const { gateway, bump } = await setUpShop()
  const open = await gateway.begin()
  await open.data('mutation { item(by: {id: 1}) @lock(mode: READ) { id } }')
  await bump(1)
  const reply = await open.send(
    `mutation { lockItem(by: {id: 1}, refresh: ${refresh}) { id } commitTransaction }`,
  )
  expect(reply.status).toBe(status)
})

test('the version shown for a write-locked row is the one valid after the commit', async () => {
  const { gateway } = await setUpShop()
  const { lockShelf } = await gateway.data('mutation { lockShelf(by: {id: 1}) { _version } }')
  expect((await gateway.data('{ shelf(by: {id: 1}) { _version } }')).shelf).toEqual(lockShelf)
})

test('lockAll locks in the global order, and answers in the order asked', async () => {
  const { db, gateway, lockOnItem } = await setUpShop({ lockManager: 'pessimistic' })
  const rival = await db.rival(rivalWrite(2))
  const rows = '{shelves: [{id: 1}], items: [{id: 3}, {code: "c2"}, {id: 1}, {id: 3}]}'
  const reply = gateway.data(`mutation { lockAll(rows: ${rows}) { items { id } } }`)
  await db.untilBlocked()
  expect([await lockOnItem(1), await lockOnItem(3), await db.lockOn('shelves')]).toEqual([
    'exclusive',
    'free',
    'free',
  ])
  await rival.commit()
  expect((await reply).lockAll.items.map(({ id }) => id)).toEqual([3, 2, 1, 3])
})

test.each([
  ['version', 10_000],
  ['pessimistic', 0],
])('under %s, lockAll takes 10,000 rows in a few statements', async (lockManager, raised) => {
  const { db, gateway } = await setUpShop({ lockManager, count: 10_000 })
  const keys = Array.from({ length: 10_000 }, (_, at) => ({ id: 10_000 - at }))
  const run = vi.spyOn(Session.prototype, 'run')
  const statements = () =>
    run.mock.calls.splice(0).flatMap(([commands]) => commands.filter(({ rowless }) => !rowless)).length

  const { lockAll } = await gateway.data(
    'mutation ($keys: [ItemKey!]!) { lockAll(rows: {items: $keys}) { items { id } } }',
    { keys },
  )
  expect(lockAll.items).toEqual(keys)
  expect(statements()).toBeOneOf([1, 2, 3, 4])
  expect(await db.sql`select from items where lock_version = 1`).toHaveLength(raised)

  expect(await outcomeOf(gateway.transaction((tx) => tx.lockAll(items, keys)))).toBe('COMMITTED')
  expect(statements()).toBeOneOf([1, 2, 3, 4])
  run.mockRestore()
})
