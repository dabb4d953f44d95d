import { eq } from 'drizzle-orm'
import { describe, expect, test } from 'vitest'
import { items, outcomeOf, setUpShop } from './support.ts'

const pessimistic = () => setUpShop({ lockManager: 'pessimistic' })
const mixed = () => setUpShop({ lockManager: 'mixed' })

describe('rule 1: the first read', () => {
  test("locks at the plan's read level, not at its write level", async () => {
    const { gateway, item } = await setUpShop({ optimistic: false })
    const mode = await gateway.transaction(async (tx) => tx.getLockMode(await tx.get(items, { id: 1 })))
    expect([mode, await item(1)]).toEqual(['READ', { price: 10, version: 0 }])
  })

  test('sets the level of columns loaded later, and loading them is no look-up', async () => {
    const { gateway, lockOnItem } = await pessimistic()
    await gateway.transaction(async (tx) => {
      const row = await tx.get(items, { id: 1 }, { columns: ['code'], onWrite: 'READ' })
      tx.fetchPlan.readLockMode = tx.fetchPlan.writeLockMode = 'WRITE'
      expect(await tx.load(row, ['price'])).toEqual({ id: 1, code: 'c1', price: 10 })
      expect(await lockOnItem(1)).toBe('free')
      expect(tx.getLockMode(await tx.update(row, { price: 1 }))).toBe('READ')
    })
  })
})

describe('rule 2: the first write', () => {
  test('takes the level remembered, although the plan has been lowered', async () => {
    const { gateway } = await setUpShop({ optimistic: false })
    await gateway.transaction(async (tx) => {
      const row = await tx.get(items, { id: 1 })
      tx.fetchPlan.writeLockMode = 'NONE'
      expect(tx.getLockMode(await tx.update(row, { price: 1 }))).toBe('WRITE')
    })
  })

  test("takes the plan's level for a row not read before, and a second write takes nothing", async () => {
    const { gateway } = await mixed()
    const open = await gateway.begin()
    const write = (level) =>
      open.data(
        `mutation @lock(onWrite: ${level}) { updateItem(by: {id: 1}, increment: {price: 1}) { _lockMode } }`,
      )
    expect((await write('READ')).updateItem._lockMode).toBe('READ')
    expect((await write('PESSIMISTIC_WRITE')).updateItem._lockMode).toBe('READ')
  })

  test('raises the version once for each write, and a WRITE lock adds nothing', async () => {
    const { gateway, item } = await setUpShop()
    await gateway.transaction(async (tx) =>
      tx.update(await tx.update(await tx.lock(items, { id: 1 }), { price: 1 }), { price: 2 }),
    )
    expect(await item(1)).toEqual({ price: 2, version: 2 })
  })
})

describe('rule 3: a relation', () => {
  test("does not take its parent's level, in either direction", async () => {
    const { db, gateway, lockOnItem } = await pessimistic()
    const first = await gateway.begin()
    const { item } = await first.data(
      'mutation { item(by: {id: 1}) @lock { _lockMode shelf { _lockMode } } }',
    )
    expect(item).toEqual({ _lockMode: 'WRITE', shelf: { _lockMode: 'NONE' } })
    expect(await db.lockOn('shelves where id = 1')).toBe('free')
    await first.rollback()

    const second = await gateway.begin()
    await second.data('mutation { shelf(by: {id: 1}) @lock { items { nodes { id } } } }')
    expect([await db.lockOn('shelves where id = 1'), await lockOnItem(2)]).toEqual(['exclusive', 'free'])
  })

  test("takes the plan's level under a parent that is not locked, in either direction", async () => {
    const { gateway, lockOnItem } = await pessimistic()
    const open = await gateway.begin()
    const up = await open.data(
      'mutation @lock(mode: READ) { item(by: {id: 1}) @lock(mode: NONE) { _lockMode shelf { _lockMode } } }',
    )
    expect(up.item).toEqual({ _lockMode: 'NONE', shelf: { _lockMode: 'READ' } })
    await open.data(
      'mutation @lock(mode: READ) { shelf(by: {id: 1}) @lock(mode: NONE) { items { nodes { id } } } }',
    )
    expect(await lockOnItem(3)).toBe('exclusive')
  })
})

describe('rule 4: a look-up', () => {
  test.each([
    ['by another key', (tx) => tx.get(items, { code: 'c1' })],
    ['in a list', (tx) => tx.query(items, { where: eq(items.id, 1) })],
    ['by refresh', (tx, row) => tx.refresh(row)],
  ])('%s locks the same row again', async (_, lookUp) => {
    const { gateway, lockOnItem } = await pessimistic()
    await gateway.transaction(async (tx) => {
      const row = await tx.get(items, { id: 1 })
      tx.fetchPlan.readLockMode = 'READ'
      await lookUp(tx, row)
      expect([tx.getLockMode(row), await lockOnItem(1), await lockOnItem(2)]).toEqual([
        'READ',
        'exclusive',
        'free',
      ])
    })
  })

  test('replaces the remembered write level, even with a lower one', async () => {
    const { gateway } = await setUpShop()
    await gateway.transaction(async (tx) => {
      const row = await tx.get(items, { id: 1 }, { onWrite: 'WRITE' })
      await tx.get(items, { id: 1 })
      expect(tx.getLockMode(await tx.update(row, { price: 1 }))).toBe('NONE')
    })
  })

  test('shows current data, but keeps the version first seen', async () => {
    const { gateway, bump, item } = await setUpShop()
    const overtaken = gateway.transaction(async (tx) => {
      await tx.get(items, { id: 1 })
      await bump(1)
      const again = await tx.get(items, { code: 'c1' })
      expect(again.price).toBe(110)
      await tx.update(again, { price: 1 })
    })
    expect([await outcomeOf(overtaken), await item(1)]).toEqual([
      'VERSION_CONFLICT',
      { price: 110, version: 1 },
    ])
  })

  test('that no longer finds a read-locked row does not save the commit', async () => {
    const { db, gateway } = await setUpShop()
    const overtaken = gateway.transaction(async (tx) => {
      await tx.get(items, { id: 1 }, { mode: 'READ' })
      await db.sql`delete from items where id = 1`
      expect(await tx.find(items, { id: 1 })).toBeUndefined()
    })
    await expect(overtaken).rejects.toMatchObject({
      code: 'VERSION_CONFLICT',
      details: { table: 'items', key: { id: 1 }, expectedVersion: '0', currentVersion: null },
    })
  })
})

describe('rule 5: an explicit lock', () => {
  test('replaces the remembered write level, and leaves the plan alone', async () => {
    const { gateway } = await setUpShop({ optimistic: false })
    await gateway.transaction(async (tx) => {
      const row = await tx.lock(await tx.get(items, { id: 1 }), { mode: 'READ' })
      expect(tx.getLockMode(await tx.update(row, { price: 1 }))).toBe('READ')
      expect({ ...tx.fetchPlan }).toEqual({ readLockMode: 'READ', writeLockMode: 'WRITE', lockTimeout: -1 })
    })
  })
})

describe('rule 6: a lower level', () => {
  test('neither frees the row nor forgives what it owes', async () => {
    const { gateway, item, lockOnItem } = await mixed()
    await gateway.transaction(async (tx) => {
      const row = await tx.lock(items, { id: 1 }, { mode: 50 })
      await tx.refresh(await tx.lock(row, { mode: 'NONE' }), { mode: 'READ' })
      expect([tx.getLockMode(row), await lockOnItem(1)]).toEqual(['PESSIMISTIC_FORCE_INCREMENT', 'exclusive'])
    })
    expect([await item(1), await lockOnItem(1)]).toEqual([{ price: 10, version: 1 }, 'free'])
  })

  test('raises no version under a higher level that does not, in one request or in two', async () => {
    const { gateway, item } = await mixed()
    const lock = (id, mode) => `${mode}: lockItem(by: {id: ${id}}, mode: ${mode}) { id }`
    await gateway.data(`mutation { ${lock(1, 'PESSIMISTIC_WRITE')} ${lock(1, 'WRITE')} }`)
    const open = await gateway.begin()
    await open.data(`mutation { ${lock(2, 'PESSIMISTIC_WRITE')} }`)
    await open.data(`mutation { ${lock(2, 'WRITE')} commitTransaction }`)
    await gateway.data(`mutation { ${lock(3, 'WRITE')} ${lock(3, 'PESSIMISTIC_WRITE')} }`)
    expect([(await item(1)).version, (await item(2)).version, (await item(3)).version]).toEqual([0, 0, 1])
  })
})

describe('levels', () => {
  test('are named in any letter case or by number, and PESSIMISTIC_READ is shared', async () => {
    const config = {
      lockManager: 'mixed',
      optimistic: false,
      readLockLevel: 30,
      writeLockLevel: 'pessimistic_write',
    }
    const { gateway, lockOnItem } = await setUpShop(config)
    await gateway.transaction(async (tx) => {
      const row = await tx.get(items, { id: 1 })
      await gateway.transaction((other) => other.get(items, { id: 1 }, { timeout: 0 }))
      expect([tx.getLockMode(row), await lockOnItem(1)]).toEqual(['PESSIMISTIC_READ', 'shared'])
      expect(tx.getLockMode(await tx.lock(row))).toBe('PESSIMISTIC_WRITE')
    })
  })

  test('that the manager does not define are refused', async () => {
    const { gateway } = await setUpShop()
    for (const mode of [15, 'PESSIMISTIC_WRITE'])
      expect(await outcomeOf(gateway.transaction((tx) => tx.lock(items, { id: 1 }, { mode })))).toBe(
        'UNSUPPORTED_LOCK',
      )
  })
})
