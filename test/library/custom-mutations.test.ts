import { describe, expect, test, vi } from 'vitest'
import { addRepriceStock } from '../../src/demo/reprice.ts'
import { items, setUpShop, shelves } from '../locking/support.ts'
import { setUp } from '../support/gateway.ts'

/** A shop with the mutation `custom`, which runs `work` and answers with the item that it returns. */
function setUpCustom(work, { extensions, ...config } = {}) {
  const extend = (builder, types) =>
    builder.mutationField('custom', (t) =>
      t.field({ type: types.items, extensions, resolve: (_, __, { tx }) => work(tx) }),
    )
  return setUpShop({ drizzleSchema: { items, shelves }, extend, ...config })
}

const addOne = async (tx) => {
  const row = await tx.get(items, { id: 1 })
  return tx.update(row, { price: row.price + 1 })
}

test('a custom mutation sees the writes before it, and is rolled back with those after it', async () => {
  const { gateway, item } = await setUpCustom(addOne)
  const fields = 'updateItem(by: {id: 1}, set: {price: 20}) { id } custom { price _version }'
  expect((await gateway.send(`mutation { ${fields} deleteItem(by: {id: 9}) { id } }`)).code).toBe('NOT_FOUND')
  expect(await item(1)).toEqual({ price: 10, version: 0 })
  expect((await gateway.data(`mutation { ${fields} }`)).custom).toEqual({ price: 21, _version: '2' })
})

test('it is checked against the version that a generated field saw first', async () => {
  const { gateway, bump } = await setUpCustom(addOne)
  const open = await gateway.begin()
  await open.data('mutation { item(by: {id: 1}) { id } }')
  await bump(1)
  expect((await open.send('mutation { custom { id } }')).code).toBe('VERSION_CONFLICT')
})

test('it can refresh a stale row in the request that commits', async () => {
  const { gateway, bump } = await setUpCustom(async (tx) => tx.refresh(await tx.get(items, { id: 1 })))
  const open = await gateway.begin()
  await open.data('mutation { item(by: {id: 1}) @lock(mode: READ) { id } }')
  await bump(1)
  expect((await open.send('mutation { custom { id } commitTransaction }')).status).toBe('COMMITTED')
})

test('the plan that it sets holds for the generated fields after it', async () => {
  const { gateway } = await setUpCustom((tx) => {
    tx.fetchPlan.readLockMode = 'WRITE'
  })
  const { before, after } = await gateway.data(
    'mutation { before: item(by: {id: 1}) { _lockMode } custom { id } after: item(by: {id: 2}) { _lockMode _version } }',
  )
  expect([before, after]).toEqual([{ _lockMode: 'NONE' }, { _lockMode: 'WRITE', _version: '1' }])
})

test("a client's @lock is the plan of that resolver, and not of its relations or of later fields", async () => {
  const plans = []
  const { gateway } = await setUpCustom((tx) => {
    plans.push({ ...tx.fetchPlan })
    return tx.get(items, { id: 1 }, { columns: ['code'] })
  })
  const { locked } = await gateway.data(`mutation @lock(timeout: 900) {
    locked: custom @lock(onWrite: READ) { price _lockMode shelf { _lockMode } }
    custom { id } }`)
  expect(locked).toEqual({ price: 10, _lockMode: 'WRITE', shelf: { _lockMode: 'NONE' } })
  expect(plans).toEqual([
    { readLockMode: 'WRITE', writeLockMode: 'READ', lockTimeout: 900 },
    { readLockMode: 'NONE', writeLockMode: 'NONE', lockTimeout: 900 },
  ])
})

test.each([
  [true, { status: 'COMMITTED', attempts: 2 }],
  [false, { status: 'ROLLED_BACK', attempts: 1 }],
])('with repeatable: %s, a conflict ends in %o', async (repeatable, transaction) => {
  const rival = vi.fn().mockImplementationOnce(() => bump(1))
  const work = async (tx) => {
    const row = await tx.get(items, { id: 1 })
    await rival()
    return tx.update(row, { price: row.price + 1 })
  }
  const { gateway, bump } = await setUpCustom(work, { extensions: { repeatable } })
  expect((await gateway.send('mutation { custom { id } }')).extensions.transaction).toEqual(transaction)
})

test.each([
  [
    'catches an error of tx.db',
    (tx) =>
      tx.db
        .update(items)
        .set({ price: null })
        .catch(() => null),
  ],
  ['does not await its write', (tx) => void addOne(tx).catch(() => {})],
])('a resolver that %s is not reported as committed', async (_, work) => {
  const { gateway, item } = await setUpCustom(work)
  const reply = await gateway.send(
    'mutation { updateItem(by: {id: 2}, set: {price: 1}) { id } custom { id } }',
  )
  expect([reply.data, reply.status, (await item(2)).price]).toEqual([null, 'ROLLED_BACK', 10])
})

test('a tx kept from an earlier request of an open transaction throws', async () => {
  let kept
  const { gateway } = await setUpCustom((tx) => {
    kept = tx
  })
  await (await gateway.begin()).data('mutation { custom { id } }')
  await expect(addOne(kept)).rejects.toThrow('has ended')
})

describe("the demo's repriceStock", () => {
  const REPRICE = 'mutation { repriceStock(symbol: "ACME") { price } }'

  test('multiplies exactly, rounds half a cent up, and leaves a negative price to the constraint', async () => {
    const { db, gateway } = await setUp({ extend: addRepriceStock })
    for (const [price, sentiment, expected] of [
      ['100', '1.05', '105.00'],
      ['1.15', '0.5', '0.58'],
      ['0.10', '0.0499', '0.00'],
      ['999999999999.99', '0.9999', '999899999999.99'],
      ['0.01', '-0.4', '0.00'],
      ['1', '-0.5', 'CONSTRAINT_VIOLATION'],
      ['0.01', '-0.5', 'CONSTRAINT_VIOLATION'],
      ['1', 'NaN', 'BAD_USER_INPUT'],
    ]) {
      await db.sql.unsafe(
        `update stocks set price = '${price}'; update markets set sentiment = '${sentiment}'`,
      )
      const reply = await gateway.send(REPRICE)
      expect(reply.code ?? reply.data.repriceStock.price, `${price} × ${sentiment}`).toBe(expected)
    }
  })

  test.each(['version', 'pessimistic'])(
    'under %s, builds on the price of a rival that it waited for',
    async (lockManager) => {
      const { db, gateway } = await setUp({ extend: addRepriceStock, lockManager })
      await db.rival('select from markets for no key update')
      const rival = await db.rival("update stocks set price = 200, lock_version = 1 where symbol = 'ACME'")
      const reply = gateway.data(REPRICE)
      await db.untilBlocked()
      await rival.commit()
      expect(await reply).toEqual({ repriceStock: { price: '210.00' } })
    },
  )
})
