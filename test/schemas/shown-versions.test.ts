import { integer, pgTable } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { sharedGateway } from '../api/shared-gateway.ts'

/** A `_version` in a reply belongs to the values beside it: they are final, or else it conflicts. */

const add = (table, raise) => `update ${table} set total = total + new.cents ${raise} where id = new.bill_id;`
const RAISE = ', lock_version = lock_version + 1'
const KINDS = {
  xmin: { body: add('xmin_bills', '') },
  raised: { column: true, body: add('raised_bills', RAISE) },
  caught: {
    column: true,
    body: `begin ${add('caught_bills', RAISE)} exception when others then raise; end;`,
  },
  nested: { body: `begin ${add('nested_bills', '')} exception when others then raise; end;` },
  deferred: { column: true, deferred: true, body: add('deferred_bills', RAISE) },
  late: { deferred: true, body: add('late_bills', '') },
  called: { before: true, body: 'new.cents := add_to_bill(new.bill_id, new.cents);' },
}

const ddl = Object.entries(KINDS).map(
  ([kind, { column, deferred, before, body }]) => `
    create table ${kind}_bills (
      id int primary key, total int not null default 0, note text ${column ? ', lock_version int not null default 0' : ''});
    create table ${kind}_items (id serial primary key, bill_id int references ${kind}_bills, cents int);
    create function ${kind}_add() returns trigger language plpgsql as $$ begin ${body} return new; end $$;
    create ${deferred ? 'constraint' : ''} trigger add ${before ? 'before' : 'after'} insert on ${kind}_items
      ${deferred ? 'deferrable initially deferred' : ''} for each row execute function ${kind}_add();`,
)
const xminBills = pgTable('xmin_bills', { id: integer('id').primaryKey(), total: integer('total') })
const xminItems = pgTable('xmin_items', { billId: integer('bill_id'), cents: integer('cents') })

const { db, gateway } = sharedGateway({
  ddl: `${ddl.join('')}
    create function add_to_bill(bill int, cents int) returns int language sql
      as 'update called_bills set total = total + cents where id = bill returning cents';
    create table plain_bills (id int primary key, total int not null default 0, note text);
    create table counted_bills (id int primary key, total int not null default 0, note text, lock_version int not null default 0);
    create table split_bills (id int primary key, total int not null default 0, note text) partition by range (id);
    create table split_all partition of split_bills default;`,
  extend: (builder, types) =>
    builder.mutationField('openBill', (t) =>
      t.field({
        type: types.xmin_bills,
        args: { id: t.arg.int({ required: true }) },
        async resolve(_, { id }, { tx }) {
          const bill = await tx.insert(xminBills, { id })
          await tx.insert(xminItems, { billId: id, cents: 5 })
          return bill
        },
      }),
    ),
})

let ids = 0
const upper = (kind) => kind[0].toUpperCase() + kind.slice(1)

/** What becomes of a save from a row of a reply. */
async function saveFrom(kind, id, { _version }) {
  const reply = await gateway.send(
    `mutation { update${upper(kind)}Bill(by: {id: ${id}}, set: {note: "saved"}, expectVersion: "${_version}") { id } }`,
  )
  return reply.code ?? reply.status
}

describe.each(Object.keys(KINDS))('with a trigger of the kind %s', (kind) => {
  const fields = (id) => ({
    bill: `bill: create${upper(kind)}Bill(input: {id: ${id}}) { total _version }`,
    item: `create${upper(kind)}Item(input: {billId: ${id}, cents: 5})`,
  })

  test('a new row shows the values and the version that the trigger left', async () => {
    const id = ++ids
    const { bill } = await gateway.data(`mutation { ${fields(id).bill} ${fields(id).item} { id } }`)
    expect([bill.total, await saveFrom(kind, id, bill)]).toEqual([5, 'COMMITTED'])
  })

  test('so does a row that is only reached through a relation', async () => {
    const id = ++ids
    await gateway.data(`mutation { ${fields(id).bill} }`)
    const { a } = await gateway.data(
      `mutation { a: ${fields(id).item} { bill { total _version } } b: ${fields(id).item} { id } }`,
    )
    expect([a.bill.total, await saveFrom(kind, id, a.bill)]).toEqual([10, 'COMMITTED'])
  })

  test('a version shown while the transaction was open conflicts once the row has changed again', async () => {
    const id = ++ids
    const tx = await gateway.begin()
    const { bill } = await tx.data(`mutation { ${fields(id).bill} }`)
    await tx.data(`mutation { ${fields(id).item} { id } }`)
    await tx.commit()
    expect(await saveFrom(kind, id, bill)).toBe('VERSION_CONFLICT')
  })
})

test('a reply that leaves the transaction open shows what the trigger left', async () => {
  const id = ++ids
  const tx = await gateway.begin()
  const { bill } = await tx.data(`mutation {
    bill: createXminBill(input: {id: ${id}}) { total _version } createXminItem(input: {billId: ${id}, cents: 5}) { id } }`)
  await tx.commit()
  expect([bill.total, await saveFrom('xmin', id, bill)]).toEqual([5, 'COMMITTED'])
})

test('a version shown before a deferred trigger has run conflicts', async () => {
  const id = ++ids
  const tx = await gateway.begin()
  const { bill } = await tx.data(`mutation {
    bill: createLateBill(input: {id: ${id}}) { total _version } createLateItem(input: {billId: ${id}, cents: 5}) { id } }`)
  await tx.commit()
  expect([bill.total, await saveFrom('late', id, bill)]).toEqual([0, 'VERSION_CONFLICT'])
})

test("a custom resolver's row shows what the trigger left", async () => {
  const id = ++ids
  const { openBill } = await gateway.data(`mutation { openBill(id: ${id}) { sum: total _version } }`)
  expect([openBill.sum, await saveFrom('xmin', id, openBill)]).toEqual([5, 'COMMITTED'])
})

test('a stored reply has the final values too', async () => {
  const id = ++ids
  await db.sql.unsafe(`insert into deferred_bills values (${id})`)
  const { migrate } = await import('../../src/database/idempotency-table.ts')
  await migrate(db.sql)
  const request = `mutation { item: createDeferredItem(input: {billId: ${id}, cents: 5}) { bill { total _version } } }`
  const send = () => gateway.data(request, undefined, { 'idempotency-key': 'final' })
  const final = { item: { bill: { total: 5, _version: '1' } } }
  expect([await send(), await send()]).toEqual([final, final])
})

describe.each(['plain', 'counted', 'split'])('two writes of one row of %s_bills', (kind) => {
  const write = (id, set) =>
    `update${upper(kind)}Bill(by: {id: ${id}}, set: {${set}}) { total note _version }`
  const existing = async () =>
    (await db.sql.unsafe(`insert into ${kind}_bills values (${++ids}) returning id`))[0].id

  test('in one request leave only the second version valid', async () => {
    const id = await existing()
    const { a, b } = await gateway.data(
      `mutation { a: ${write(id, 'note: "a"')} b: ${write(id, 'total: 5')} }`,
    )
    expect([a.total, await saveFrom(kind, id, a)]).toEqual([0, 'VERSION_CONFLICT'])
    expect([b.total, await saveFrom(kind, id, b)]).toEqual([5, 'COMMITTED'])
  })

  test('in three requests of a transaction leave only the last version valid', async () => {
    const id = await existing()
    const tx = await gateway.begin()
    const shown = []
    for (const total of [1, 2, 3])
      shown.push((await tx.data(`mutation { row: ${write(id, `total: ${total}`)} }`)).row)
    await tx.commit()
    const saves = []
    for (const row of shown) saves.push(await saveFrom(kind, id, row))
    expect(saves).toEqual(['VERSION_CONFLICT', 'VERSION_CONFLICT', 'COMMITTED'])
  })

  test('a read before a write keeps its values, and a version that conflicts', async () => {
    const id = await existing()
    const { before } = await gateway.data(`mutation {
      before: ${kind}Bill(by: {id: ${id}}) { total _version } update${upper(kind)}Bill(by: {id: ${id}}, set: {total: 5}) { id } }`)
    expect([before.total, await saveFrom(kind, id, before)]).toEqual([0, 'VERSION_CONFLICT'])
  })
})

test("a lock's reply shows the version column as the commit raised it", async () => {
  const id = ++ids
  await db.sql`insert into counted_bills values (${id})`
  const { row } = await gateway.data(
    `mutation { row: lockCountedBill(by: {id: ${id}}) { lockVersion _version } }`,
  )
  expect(row).toEqual({ lockVersion: 1, _version: '1' })
})

describe('a row that tx returned, and that changed again in its transaction', () => {
  const saveLater = (bill) =>
    gateway.transaction((tx) => tx.update(bill, { total: bill.total + 1 })).catch((error) => error.code)

  test('by a write, conflicts in a later transaction', async () => {
    const [first, second] = await gateway.transaction(async (tx) => {
      const bill = await tx.insert(xminBills, { id: ++ids })
      return [bill, await tx.update(bill, { total: 5 })]
    })
    expect([await saveLater(first), (await saveLater(second)).total]).toEqual(['VERSION_CONFLICT', 6])
  })

  test('by a trigger, conflicts in a later transaction', async () => {
    const bill = await gateway.transaction(async (tx) => {
      const created = await tx.insert(xminBills, { id: ++ids })
      await tx.insert(xminItems, { billId: created.id, cents: 5 })
      return created
    })
    expect(await saveLater(bill)).toBe('VERSION_CONFLICT')
  })
})
