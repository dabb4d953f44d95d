import { gt, sql } from 'drizzle-orm'
import { describe, expect, test, vi } from 'vitest'
import { items, outcomeOf, rivalWrite, setUpShop, shelves } from '../locking/support.ts'
import { until } from '../support/database.ts'
import { barrier } from '../support/gateway.ts'

const ids = (rows) => rows.map(({ id }) => id)
const UNTOUCHED = { price: 10, version: 0 }

describe('tx', () => {
  test('inserts, finds, updates and deletes', async () => {
    const { db, gateway } = await setUpShop({ count: 0 })
    await gateway.transaction(async (tx) => {
      const first = await tx.insert(items, { id: 1, code: 'a' })
      expect(first).toEqual({ id: 1, code: 'a', price: 10, shelfId: 1, lockVersion: 0 })
      expect(ids(await tx.insert(items, [{ id: 3, price: 5 }, { id: 2 }]))).toEqual([3, 2])
      expect(await tx.insert(items, [])).toEqual([])
      expect(await tx.update(first, { code: null })).toMatchObject({ code: null, lockVersion: 1 })
      expect(await tx.delete(await tx.get(items, { id: 3 }))).toMatchObject({ price: 5 })
      expect(await tx.find(items, { id: 3 })).toBeUndefined()
      await expect(tx.get(items, { id: 3 })).rejects.toMatchObject({ code: 'NOT_FOUND' })
    })
    expect(ids(await db.sql`select id from items order by id`)).toEqual([1, 2])
  })

  test('queries with a filter, an order and a limit, and can pass over held rows', async () => {
    const { db, gateway, lockOnItem } = await setUpShop({ lockManager: 'pessimistic', count: 5 })
    await db.rival(rivalWrite(5))
    await gateway.transaction(async (tx) => {
      const page = { where: gt(items.id, 1), orderBy: [{ id: 'desc' }], limit: 2 }
      expect(ids(await tx.query(items, page))).toEqual([5, 4])
      expect(ids(await tx.query(items, { ...page, mode: 'WRITE', skipLocked: true }))).toEqual([4, 3])
      expect([await lockOnItem(3), await lockOnItem(2)]).toEqual(['exclusive', 'free'])
    })
  })

  test('locks rows of several tables at once, and answers in the order given', async () => {
    const { gateway, bump } = await setUpShop({ lockManager: 'pessimistic' })
    await gateway.transaction(async (tx) => {
      const rows = await Promise.all([
        tx.get(items, { id: 2 }),
        tx.get(shelves, { id: 1 }),
        tx.get(items, { id: 1 }),
      ])
      await bump(1)
      expect(await tx.lockAll(rows)).toMatchObject([{ id: 2 }, { label: 'top' }, { id: 1, price: 110 }])
      expect(rows.map(tx.getLockMode)).toEqual(['WRITE', 'WRITE', 'WRITE'])
    })
  })

  test("accepts a rival's write after refresh", async () => {
    const { gateway, bump, item } = await setUpShop()
    await gateway.transaction(async (tx) => {
      const stale = await tx.get(items, { id: 1 }, { mode: 'READ' })
      await bump(1)
      const fresh = await tx.refresh(stale)
      await tx.update(fresh, { price: fresh.price + 1 })
    })
    expect(await item(1)).toEqual({ price: 111, version: 2 })
  })

  test('checks a row from an earlier transaction against the version that it was read at', async () => {
    const { gateway } = await setUpShop({ lockManager: 'none' })
    const row = await gateway.transaction((tx) => tx.get(items, { id: 1 }))
    const write = (options?) => outcomeOf(gateway.transaction((tx) => tx.update(row, { price: 1 }, options)))
    expect([await write(), await write(), await write({ expectVersion: 1 })]).toEqual([
      'COMMITTED',
      'VERSION_CONFLICT',
      'COMMITTED',
    ])
  })

  test.each([
    ['a key that is not unique', (tx) => tx.get(items, { price: 10 }), /not a complete key/],
    ['an unknown column', (tx, row) => tx.update(row, { prize: 1 }), /no column "prize".*price/],
    ['a version', (tx, row) => tx.update(row, { lockVersion: 9 }), /cannot be set/],
    ['a copy of a row', (tx, row) => tx.delete({ ...row }), /not a copy/],
    ['an expectVersion with no value', (tx, row) => tx.delete(row, { expectVersion: undefined }), /no value/],
    ['lockAll without a list', (tx) => tx.lockAll(items, { id: 1 }), /list of keys/],
    ['a bad timeout', (tx) => Object.assign(tx.fetchPlan, { lockTimeout: -2 }), /timeout cannot be -2/],
  ])('refuses %s', async (_, misuse, message) => {
    const { gateway } = await setUpShop()
    await expect(
      gateway.transaction(async (tx) => misuse(tx, await tx.get(items, { id: 1 }))),
    ).rejects.toThrow(message)
  })

  test('runs afterCommit hooks after a commit only, and logs their errors', async () => {
    const { gateway, item } = await setUpShop()
    const seen = []
    const write = (price) =>
      gateway.transaction(async (tx) => {
        tx.afterCommit(() => Promise.reject(new Error('No mail today.')))
        tx.afterCommit(async () => seen.push((await item(1)).price))
        await tx.update(await tx.get(items, { id: 1 }), { price })
      })
    expect([await outcomeOf(write(null)), await outcomeOf(write(7))]).toEqual([
      'CONSTRAINT_VIOLATION',
      'COMMITTED',
    ])
    await until(() => seen.length > 0)
    expect(seen).toEqual([7])
    expect(gateway.logs.filter(({ err }) => err?.message === 'No mail today.')).toHaveLength(1)
  })

  test('throws on every use once it has finished', async () => {
    const { gateway } = await setUpShop({ optimistic: false })
    const [tx, row] = await gateway.transaction(async (tx) => [tx, await tx.get(items, { id: 1 })])
    for (const method of [
      'find',
      'get',
      'query',
      'load',
      'refresh',
      'insert',
      'update',
      'delete',
      'lock',
      'lockAll',
    ])
      await expect(tx[method](row)).rejects.toThrow('has ended')
    await expect(tx.db.select().from(items)).rejects.toHaveProperty('cause.name', 'MisuseError')
    expect(() => tx.getLockMode(row)).toThrow('has ended')
    expect(() => tx.afterCommit(() => {})).toThrow('has ended')
    expect(() => Object.assign(tx.fetchPlan, { readLockMode: 'READ' })).toThrow('has ended')
    expect(tx.fetchPlan.readLockMode).toBe('NONE')
  })
})

describe('gateway.transaction', () => {
  test('runs again after a conflict only if asked to', async () => {
    const { gateway, bump, item } = await setUpShop()
    const overtakenOnce = () => {
      const rival = vi.fn().mockImplementationOnce(() => bump(1))
      return async (tx) => {
        const row = await tx.get(items, { id: 1 })
        await rival()
        await tx.update(row, { price: row.price + 1 })
      }
    }
    expect(await outcomeOf(gateway.transaction(overtakenOnce()))).toBe('VERSION_CONFLICT')
    await gateway.transaction(overtakenOnce(), { retries: 1 })
    expect(await item(1)).toEqual({ price: 211, version: 3 })
  })

  test('takes an isolation level, and refuses options that make no sense', async () => {
    const { gateway } = await setUpShop()
    const level = (tx) => tx.db.execute(sql`show transaction_isolation`)
    expect([...(await gateway.transaction(level, { isolation: 'serializable' }))]).toEqual([
      { transaction_isolation: 'serializable' },
    ])
    for (const options of [{ isolation: 'read uncommitted' }, { retries: Number.NaN }])
      expect(await outcomeOf(gateway.transaction(level, options))).toBe('BAD_USER_INPUT')
  })

  test('does not commit after a conflict that was caught', async () => {
    const { gateway, bump, item } = await setUpShop()
    const careless = gateway.transaction(async (tx) => {
      const [one, two] = await tx.query(items)
      await tx.update(two, { price: 1 })
      await bump(1)
      await tx.update(one, { price: 1 }).catch(() => {})
    })
    expect([await outcomeOf(careless), await item(2)]).toEqual(['VERSION_CONFLICT', UNTOUCHED])
  })

  test('does not report success without a write that nobody awaited', async () => {
    const { gateway, item } = await setUpShop()
    const careless = gateway.transaction(async (tx) => {
      const [one, two] = await tx.query(items)
      await tx.update(one, { price: 1 })
      tx.update(two, { price: 1 }).catch(() => {})
    })
    await expect(careless).rejects.toThrow('still running')
    expect([await item(1), await item(2)]).toEqual([UNTOUCHED, UNTOUCHED])
  })

  test('lets no write of a dead transaction land in the next on its connection', async () => {
    const { gateway, item } = await setUpShop({ pool: { size: 2 } })
    // This takes one connection, so the next two transactions share the other.
    await (await gateway.begin()).data('mutation { deleteItem(by: {id: 3}) { id } }')
    const late = barrier()
    let stragglers
    const dying = gateway.transaction(async (tx) => {
      const row = await tx.update(await tx.get(items, { id: 1 }), { price: 1 })
      const statement = tx.db.update(items).set({ price: 2 })
      stragglers = late.wait().then(() => Promise.allSettled([statement, tx.update(row, { price: 3 })]))
      throw new Error('Changed my mind.')
    })
    await expect(dying).rejects.toThrow('Changed my mind.')

    await gateway.transaction(async (tx) => {
      await tx.update(await tx.get(items, { id: 2 }), { price: 4 })
      late.open()
      expect(await stragglers).toMatchObject([{ status: 'rejected' }, { status: 'rejected' }])
    })
    expect([await item(1), await item(2)]).toEqual([UNTOUCHED, { price: 4, version: 1 }])
  })

  test('does not carry on elsewhere when its connection is lost', async () => {
    const { db, gateway, item } = await setUpShop()
    const cut = gateway.transaction(async (tx) => {
      const [one, two] = await tx.query(items)
      await tx.update(one, { price: 1 })
      const [{ pid }] = await tx.db.execute(sql`select pg_backend_pid() as pid`)
      await db.sql`select pg_terminate_backend(${pid}, 10000)`
      await tx.db
        .update(items)
        .set({ price: 2 })
        .catch(() => {})
      await tx.update(two, { price: 3 })
    })
    expect([await outcomeOf(cut), await item(1), await item(2)]).toEqual([
      'DATABASE_UNAVAILABLE',
      UNTOUCHED,
      UNTOUCHED,
    ])
  })
})
