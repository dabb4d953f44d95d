import { eq, sql } from 'drizzle-orm'
import { expect, test } from 'vitest'
import { items, outcomeOf, rivalWrite, setUpShop } from '../locking/support.ts'

const setPrice = (db, id, price) => db.update(items).set({ price }).where(eq(items.id, id))
const ignore = () => {}

test("tx.db shares the transaction's writes and its lock timeout", async () => {
  const { db, gateway, item } = await setUpShop({ lockTimeout: 20 })
  await db.rival(rivalWrite(2))
  const waiting = gateway.transaction(async (tx) => {
    await setPrice(tx.db, 1, 5)
    expect((await tx.get(items, { id: 1 })).price).toBe(5)
    await setPrice(tx.db, 2, 5)
  })
  expect([await outcomeOf(waiting), (await item(1)).price]).toEqual(['LOCK_TIMEOUT', 10])
})

test('a caught error is never reported as committed', async () => {
  const { gateway, item } = await setUpShop()
  const careless = gateway.transaction(async (tx) => {
    await setPrice(tx.db, 1, 5)
    await setPrice(tx.db, 2, null).catch(ignore)
  })
  await expect(careless).rejects.toThrow('Use a savepoint')
  expect((await item(1)).price).toBe(10)
})

test('a savepoint recovers from an error', async () => {
  const { gateway, item } = await setUpShop()
  await gateway.transaction(async (tx) => {
    await tx.update(await tx.get(items, { id: 1 }), { price: 5 })
    await tx.db
      .transaction(async (inner) => [await setPrice(inner, 2, 5), await setPrice(inner, 3, null)])
      .catch(ignore)
    await setPrice(tx.db, 3, 5)
  })
  expect([(await item(1)).price, (await item(2)).price, (await item(3)).price]).toEqual([5, 10, 5])
})

test('a rollback to a savepoint does not free a read-locked row that has been checked', async () => {
  const { gateway, lockOnItem } = await setUpShop()
  await gateway.transaction(async (tx) => {
    await tx.get(items, { id: 1 }, { mode: 'READ' })
    await tx.db.transaction((inner) => setPrice(inner, 2, null)).catch(ignore)
    expect(await lockOnItem(1)).toBe('shared')
  })
})

test('a rollback to a savepoint over a lock of tx fails the transaction, and loses no write', async () => {
  const { gateway, bump, item } = await setUpShop({ lockManager: 'pessimistic' })
  const trusting = gateway.transaction(async (tx) => {
    const row = await tx.get(items, { id: 1 })
    await tx.db.transaction(async (inner) => [await tx.lock(row), inner.rollback()]).catch(ignore)
    await bump(1)
    await tx.update(row, { price: row.price + 1 })
  })
  await expect(trusting).rejects.toThrow('rolled back over a lock')
  expect((await item(1)).price).toBe(110)
})

test.each(['commit', '/* undo */ ROLLBACK', 'end'])('tx.db refuses %s', async (statement) => {
  const { gateway, item } = await setUpShop()
  const ending = gateway.transaction(async (tx) => {
    await setPrice(tx.db, 1, 5)
    await tx.db.execute(sql.raw(statement))
  })
  await expect(ending).rejects.toSatisfy((error) =>
    /cannot begin or end/.test((error.cause ?? error).message),
  )
  expect((await item(1)).price).toBe(10)
})
