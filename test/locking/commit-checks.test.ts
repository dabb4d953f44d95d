import { eq, sql } from 'drizzle-orm'
import { expect, test } from 'vitest'
import { items, outcomeOf, rivalWrite, setUpShop, shelves } from './support.ts'

/** Each write of an item also writes its shelf. */
const more = `
  create function touch_shelf() returns trigger language plpgsql as $$
    begin update shelves set label = label || '!' where id = new.shelf_id; return new; end $$;
  create trigger touch after update on items for each row execute function touch_shelf();`

test('the check waits for a rival that is writing the row, and then sees its write', async () => {
  const { db, gateway } = await setUpShop()
  const rival = await db.rival(rivalWrite(1))
  const outcome = outcomeOf(gateway.transaction((tx) => tx.get(items, { id: 1 }, { mode: 'READ' })))
  await db.untilBlocked()
  await rival.commit()
  expect(await outcome).toBe('VERSION_CONFLICT')
})

test("a transaction's own trigger causes no conflict on a read-locked row", async () => {
  const { db, gateway } = await setUpShop({ more })
  await gateway.transaction(async (tx) => {
    const shelf = await tx.get(shelves, { id: 1 }, { mode: 'READ' })
    await tx.update(await tx.get(items, { id: 1 }), { price: 1 })
    await tx.update(shelf, { label: 'new' })
  })
  const open = await gateway.begin()
  await open.data('mutation { shelf(by: {id: 1}) @lock(mode: READ) { id } }')
  await open.data('mutation { updateItem(by: {id: 1}, set: {price: 2}) { id } }')
  expect((await open.commit()).status).toBe('COMMITTED')
  await gateway.data(
    'mutation { shelf(by: {id: 1}) @lock { id } updateItem(by: {id: 1}, set: {price: 3}) { id } }',
  )
  expect(await db.sql`select label from shelves where id = 1`).toEqual([{ label: 'new!!' }])
})

test("its own trigger does not hide a rival's write", async () => {
  const { db, gateway } = await setUpShop({ more })
  const overtaken = gateway.transaction(async (tx) => {
    await tx.get(shelves, { id: 1 }, { mode: 'READ' })
    await db.sql`update shelves set label = 'theirs' where id = 1`
    await tx.update(await tx.get(items, { id: 1 }), { price: 1 })
  })
  expect(await outcomeOf(overtaken)).toBe('VERSION_CONFLICT')
})

test('a row read at NONE, changed by its own trigger and then written is a conflict', async () => {
  const { gateway } = await setUpShop({ more })
  const stale = gateway.transaction(async (tx) => {
    const shelf = await tx.get(shelves, { id: 1 })
    await tx.update(await tx.get(items, { id: 1 }), { price: 1 })
    await tx.update(shelf, { label: 'new' })
  })
  expect(await outcomeOf(stale)).toBe('VERSION_CONFLICT')
})

test('its own cascade and its own write through tx.db cause no conflict', async () => {
  const { db, gateway } = await setUpShop()
  await gateway.transaction(async (tx) => {
    await tx.get(shelves, { id: 2 }, { mode: 'READ' })
    await tx.db.update(shelves).set({ label: 'low' }).where(eq(shelves.id, 2))
    await tx.query(items, { mode: 'WRITE' })
    await tx.delete(await tx.get(shelves, { id: 1 }))
  })
  expect(await db.sql`select label, (select count(*)::int from items) from shelves`).toEqual([
    { label: 'low', count: 0 },
  ])
})

test('a row that row-level security hides from the lock does not pass its check unlocked', async () => {
  const { gateway } = await setUpShop({
    more: `alter table items enable row level security;
           create policy readable on items for select using (true);
           grant update on items to public;`,
  })
  const unlockable = gateway.transaction(async (tx) => {
    await tx.db.execute(sql`set local role pg_read_all_data`)
    await tx.get(items, { id: 1 }, { mode: 'READ' })
  })
  expect(await outcomeOf(unlockable)).toBe('FORBIDDEN')
})
