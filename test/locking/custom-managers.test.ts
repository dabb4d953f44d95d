import { eq, sql } from 'drizzle-orm'
import { expect, onTestFinished, test, vi } from 'vitest'
import advisoryLocks from '../../examples/advisory-lock-manager/manager.ts'
import { until } from '../support/database.ts'
import { barrier } from '../support/gateway.ts'
import { items, outcomeOf, rivalWrite, setUpShop } from './support.ts'

const holdItem = (id, namespace = 0) => `select pg_advisory_xact_lock(${namespace}, hashtext('items:${id}'))`
const managerWith = (hooks) => ({ ...advisoryLocks(), ...hooks })
const runtimeLines = ({ logs }) => logs.filter(({ channel }) => channel === 'runtime')

async function writeThenLock(tx, timeout?) {
  await tx.update(await tx.get(items, { id: 2 }), { price: 1 })
  await tx.lock(items, { id: 1 }, { timeout })
}

test('a manager named by path gets its options, and locks no rows', async () => {
  const lockManager = './examples/advisory-lock-manager/manager.ts(namespace=7)'
  const { db, gateway, lockOnItem } = await setUpShop({ lockManager })
  await db.rival(`${holdItem(1, 7)}; ${holdItem(2, 8)}`)

  const { errors } = await gateway.send('mutation { lockItem(by: {id: 1}, timeout: 20) { id } }')
  expect(errors[0].extensions).toMatchObject({ code: 'LOCK_TIMEOUT', key: { id: 1 } })
  await (await gateway.begin()).data('mutation { lockItem(by: {id: 2}, timeout: 0) { id } }')
  expect(await lockOnItem(2)).toBe('free')
})

test('a row is read again after a lock taken elsewhere, and the log says so', async () => {
  const { db, gateway, item } = await setUpShop({ lockManager: advisoryLocks() })
  const rival = await db.rival(`${holdItem(1)}; ${rivalWrite(1)}`)

  const adding = gateway.transaction(async (tx) => {
    const row = await tx.get(items, { code: 'c1' }, { mode: 'WRITE' })
    await tx.update(row, { price: row.price + 1 })
  })
  await db.untilBlocked()
  await rival.commit()
  await adding

  expect(await item(1)).toEqual({ price: 111, version: 2 })
  expect(runtimeLines(gateway)).toMatchObject([
    { level: 'info', table: 'items', manager: 'advisory', message: expect.stringContaining('read again') },
  ])
})

test('a row that stops matching during the wait gives way to the next, which is locked too', async () => {
  const { db, gateway } = await setUpShop({ lockManager: advisoryLocks() })
  const rival = await db.rival(`${holdItem(1)}; ${rivalWrite(1)}`)

  const found = gateway.transaction(async (tx) => {
    const rows = await tx.query(items, { where: eq(items.price, 10), limit: 1, mode: 'WRITE' })
    const second = gateway.transaction((other) => other.lock(items, { id: 2 }, { timeout: 0 }))
    return [rows.map(({ id }) => id), await outcomeOf(second)]
  })
  await db.untilBlocked()
  await rival.commit()

  expect(await found).toEqual([[2], 'LOCK_TIMEOUT'])
})

test('a manager is asked once for each row and level, in the global order, and may add levels', async () => {
  const asked = []
  const acquire = async ({ table, keys, level }) => asked.push([table, level, ...keys.map(({ id }) => id)])
  const { gateway } = await setUpShop({ lockManager: managerWith({ acquire, levels: { AUDIT: 35 } }) })

  const { lockItem } = await gateway.data(`mutation {
    lockAll(rows: {shelves: [{id: 2}], items: [{id: 3}, {code: "c2"}]}) { items { id } }
    lockItem(by: {id: 1}, mode: AUDIT) { _lockMode }
    item(by: {id: 3}) @lock(mode: READ) { id } }`)

  expect(lockItem._lockMode).toBe('AUDIT')
  expect(asked).toEqual([
    ['items', 35, 1],
    ['items', 20, 2, 3],
    ['shelves', 20, 2],
  ])
})

test('a manager that throws rolls all back, even if its error is caught, and is released', async () => {
  const release = vi.fn()
  const acquire = () => Promise.reject(new Error('The lock server is down.'))
  const { gateway, item } = await setUpShop({ lockManager: managerWith({ acquire, release }) })

  await expect(gateway.transaction((tx) => writeThenLock(tx).catch(() => {}))).rejects.toThrow('lock server')
  const reply = await gateway.send('mutation { lockItem(by: {id: 1}) { id } }')

  expect([reply.code, reply.status]).toEqual(['INTERNAL_ERROR', 'ROLLED_BACK'])
  expect(await item(2)).toEqual({ price: 10, version: 0 })
  expect(release).toHaveBeenCalledTimes(2)
})

const HOUR = 3_600_000

/** Returns a function that fires the timers set for about an hour, so that a test chooses when a limit runs out. */
function hourLongTimers() {
  const spy = vi.spyOn(globalThis, 'setTimeout')
  onTestFinished(() => spy.mockRestore())
  return () => {
    for (const [fire, ms] of [...spy.mock.calls]) if (ms > HOUR - 60_000 && ms <= HOUR) fire()
  }
}

test.each([
  [20, 'LOCK_TIMEOUT', {}],
  [-1, 'TRANSACTION_TIMEOUT', { transactionTime: HOUR }],
])(
  'a manager that hangs at timeout %i ends in %s, and is released again if it wakes',
  async (timeout, code, limits) => {
    const [hang, release] = [barrier(), vi.fn()]
    const lockManager = managerWith({ acquire: hang.wait, release })
    const { db, gateway, item } = await setUpShop({ lockManager, limits })

    const passAnHour = hourLongTimers()
    const outcome = outcomeOf(gateway.transaction((tx) => writeThenLock(tx, timeout)))
    await hang.reached
    if (limits.transactionTime) passAnHour()
    expect(await outcome).toBe(code)
    expect([await item(2), [...(await db.leaks())]]).toEqual([{ price: 10, version: 0 }, []])
    expect(release).toHaveBeenCalledTimes(1)
    hang.open()
    await until(() => release.mock.calls.length === 2)
  },
)

test.each([
  ['works', (tx) => tx.db.execute(sql`select pg_advisory_unlock(1)`), 0],
  ['throws', () => Promise.reject(new Error('No.')), 1],
  ['hangs', () => new Promise(() => {}), 1],
])(
  "when release %s, the commit stands and the session's advisory lock is gone",
  async (_, release, errors) => {
    const acquire = ({ tx }) => tx.db.execute(sql`select pg_advisory_lock(1)`)
    const { db, gateway, item } = await setUpShop({ lockManager: managerWith({ acquire, release }) })

    await gateway.transaction(writeThenLock)

    expect([(await item(2)).price, [...(await db.leaks())]]).toEqual([1, []])
    expect(gateway.logs.filter(({ level }) => level === 'error')).toHaveLength(errors)
  },
)

test('an abandoned acquire that wakes during release cannot write', async () => {
  const [hang, woken] = [barrier(), barrier()]
  const lockManager = managerWith({
    async acquire({ tx }) {
      await hang.wait()
      await tx.db.update(items).set({ price: 99 }).finally(woken.open)
    },
    release: () => Promise.all([hang.open(), woken.wait()]),
  })
  const { gateway, item } = await setUpShop({ lockManager })

  expect(await outcomeOf(gateway.transaction((tx) => writeThenLock(tx, 20)))).toBe('LOCK_TIMEOUT')
  expect((await item(3)).price).toBe(10)
})

test('beginning only to take a lock is logged once a minute, with a count', async () => {
  const { gateway } = await setUpShop({ lockManager: 'pessimistic' })
  vi.useFakeTimers({ toFake: ['Date'] })
  onTestFinished(() => vi.useRealTimers())
  const lock = (options?) => gateway.transaction((tx) => tx.lockAll(items, [{ id: 1 }]), options)

  await lock({ optimistic: false })
  await gateway.transaction(writeThenLock)
  expect(runtimeLines(gateway)).toEqual([])

  for (let times = 0; times < 3; times++) await lock()
  vi.setSystemTime(Date.now() + 60_000)
  await lock()
  const line = { level: 'info', table: 'items', message: expect.stringContaining('only to take a lock') }
  expect(runtimeLines(gateway)).toMatchObject([
    { ...line, count: 1 },
    { ...line, count: 3 },
  ])
})
