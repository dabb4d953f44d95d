import { beforeEach, expect, test } from 'vitest'
import { extensionsOf, sharedGateway } from '../api/shared-gateway.ts'

const { db, gateway } = sharedGateway({
  ddl: `
    create table carts (id int primary key, total int not null default 0, lock_version int not null default 0);
    create table lines (id serial primary key, cart_id int not null references carts, price int not null);
    create table gates (id int primary key, n int not null default 0);
    create function add_up() returns trigger language plpgsql as $$ begin
      update carts set total = total + new.price, lock_version = lock_version + 1 where id = new.cart_id;
      return null;
    end $$;
    create trigger add_up after insert on lines for each row execute function add_up();

    create table fees (cart_id int, price int, id int primary key) partition by range (id);
    create table early_fees partition of fees default;
    create trigger add_up after insert on early_fees for each row execute function add_up();
    do $$ begin execute format('alter database %I set deadlock_timeout = 30', current_database()); end $$`,
})

beforeEach(() =>
  db.sql.unsafe(`delete from lines; delete from fees; delete from carts; delete from gates;
  insert into carts values (1), (2); insert into gates values (1), (2)`),
)

test('of two transactions that each read-lock the row that the other writes, one commits', async () => {
  const sides = [await gateway.begin(), await gateway.begin()]
  for (const [n, side] of sides.entries())
    await side.data(`mutation { cart(by: {id: ${n + 1}}) @lock(mode: READ) { total } }`)
  const gate = await db.rival('select from carts for share')
  const commits = sides.map((side, n) =>
    side.send(`mutation { updateCart(by: {id: ${2 - n}}, set: {total: 1}) { id } commitTransaction }`),
  )
  await db.untilBlocked(2)
  await gate.rollback()
  const outcomes = (await Promise.all(commits)).map((reply) => reply.code ?? reply.status)
  expect(outcomes.sort()).toEqual(['COMMITTED', 'VERSION_CONFLICT'])
})

test("the commit's check waits for a write in progress, and sees it", async () => {
  const reader = await gateway.begin()
  await reader.data('mutation { gate(by: {id: 1}) @lock(mode: READ) { n } }')
  const writer = await db.rival('update gates set n = 1 where id = 1')
  const commit = reader.commit()
  await db.untilBlocked()
  await writer.commit()
  expect((await commit).code).toBe('VERSION_CONFLICT')
})

test('a read-locked row that is deleted conflicts, with no current version', async () => {
  const reader = await gateway.begin()
  await reader.data('mutation { carts @lock(mode: READ) { nodes { id } } }')
  await db.sql`delete from carts where id = 2`
  expect(extensionsOf(await reader.commit())).toMatchObject({
    code: 'VERSION_CONFLICT',
    key: { id: 2 },
    currentVersion: null,
  })
})

test.each([
  ['a table', 'createLine(input: {cartId: 1, price: 5})'],
  ['one partition', 'createFee(input: {id: 1, cartId: 1, price: 5})'],
])('a trigger on %s causes no conflict, and the version shown is the one that it left', async (_, create) => {
  const reply = await gateway.send(
    `mutation { updateCart(by: {id: 1}, set: {total: 1}, expectVersion: 0) { _version } ${create} { id } }`,
  )
  expect(reply.extensions.transaction).toEqual({ status: 'COMMITTED', attempts: 1 })
  expect(await db.sql`select lock_version::text as _version from carts where id = 1`).toEqual([
    reply.data.updateCart,
  ])
})

test('a row that is read-locked and then changed by its own trigger commits', async () => {
  const tx = await gateway.begin()
  await tx.data('mutation { cart(by: {id: 1}) @lock(mode: READ) { id } }')
  await tx.data('mutation { createLine(input: {cartId: 1, price: 5}) { id } }')
  expect((await tx.commit()).status).toBe('COMMITTED')
})

/** Reads cart 1, waits at gate 1, and writes the cart, whose key it learns from the read. A rival changes the cart meanwhile. */
async function overtaken(directive) {
  const rival = await db.rival('select from gates where id = 1 for update')
  const reply = gateway.send(`mutation ($id: Int! = 0, $total: Int! = 0) ${directive} {
    cart(by: {id: 1}) { id @export(as: "id") total @export(as: "total") }
    updateGates(where: {id: {eq: 1}}, increment: {n: 1}) { n }
    updateCart(by: {id: $id}, increment: {total: $total}) { total }
  }`)
  await db.untilBlocked()
  await rival.run('update carts set total = 21, lock_version = 1 where id = 1')
  await rival.commit()
  return reply
}

test.each([
  ['READ_COMMITTED', 'VERSION_CONFLICT'],
  ['REPEATABLE_READ', 'SERIALIZATION_FAILURE'],
])('at %s an overtaken request runs again, or with no retries gives %s', async (isolation, code) => {
  const retried = await overtaken(`@transaction(isolation: ${isolation})`)
  expect(retried.extensions.transaction).toEqual({ status: 'COMMITTED', attempts: 2 })
  expect(retried.data).toMatchObject({ updateGates: [{ n: 1 }], updateCart: { total: 42 } })

  await db.sql`update carts set lock_version = 0`
  const refused = await overtaken(`@transaction(isolation: ${isolation}, retries: 0)`)
  expect(extensionsOf(refused)).toMatchObject({ code, retryable: true })
  expect(refused.extensions.transaction).toEqual({ status: 'ROLLED_BACK', attempts: 1 })
})

test.each([
  [1, { status: 'COMMITTED', attempts: 2 }, undefined],
  [0, { status: 'ROLLED_BACK', attempts: 1 }, { code: 'DEADLOCK', retryable: true, table: 'gates' }],
])('the victim of a deadlock with %i retries ends as %j', async (retries, transaction, error) => {
  const rival = await db.rival("set local deadlock_timeout = '1h'; select from gates where id = 2 for update")
  const pause = await db.rival('select from carts where id = 1 for update')
  const victim = gateway.send(`mutation @transaction(retries: ${retries}) {
    first: updateGates(where: {id: {eq: 1}}, increment: {n: 1}) { n }
    updateCarts(where: {id: {eq: 1}}, increment: {total: 1}) { id }
    second: updateGates(where: {id: {eq: 2}}, increment: {n: 1}) { n }
  }`)
  await db.untilBlocked()
  // A table lock passes straight to its waiter. For a row lock, the rival would race the victim's next attempt.
  const crossing = rival.run('lock table gates in exclusive mode').then(rival.commit)
  await db.untilBlocked(2)
  await pause.rollback()
  await crossing
  expect((await victim).extensions.transaction).toEqual(transaction)
  expect(extensionsOf(await victim)).toEqual(error)
  expect(await db.sql`select distinct n from gates`).toEqual([{ n: retries }])
})

test('rows named by key are locked in the global order, whatever the order of the fields', async () => {
  const holder = await db.rival('select from carts where id = 1 for update')
  const reply = gateway.send(`mutation {
    updateGate(by: {id: 1}, set: {n: 1}) { id }
    second: updateCart(by: {id: 2}, set: {total: 1}) { id }
    first: updateCart(by: {id: 1}, set: {total: 1}) { id }
  }`)
  await db.untilBlocked()
  expect([await db.lockOn('carts where id = 2'), await db.lockOn('gates')]).toEqual(['free', 'free'])
  await holder.rollback()
  expect((await reply).status).toBe('COMMITTED')
})
