import { beforeEach, expect, test } from 'vitest'
import { extensionsOf, idsOf, sharedGateway } from './shared-gateway.ts'

const { db, gateway } = sharedGateway({
  ddl: `
    create table items (id serial primary key, sku text not null unique, stock int not null default 0 check (stock >= 0),
      note text default 'new', lock_version int not null default 0);
    create table labels (id int primary key, item_id int references items deferrable initially deferred);`,
})
const items = () => db.sql`select * from items order by id`
const write = async (field, selection = 'id') =>
  (await gateway.data(`mutation { row: ${field} { ${selection} } }`)).row
let untouched

beforeEach(async () => {
  await db.sql.unsafe(`delete from labels; delete from items; select setval('items_id_seq', 1, false);
    insert into items (sku, stock) values ('a', 10), ('b', 20), ('c', 30)`)
  untouched = await items()
})

/** The extensions of the error of a mutation that has to fail and leave no trace. */
async function refusal(mutation, variables?) {
  const reply = await gateway.send(mutation, variables)
  expect(reply.data).toBeNull()
  expect(reply.extensions.transaction).toEqual({ status: 'ROLLED_BACK', attempts: 1 })
  expect(await items()).toEqual(untouched)
  return extensionsOf(reply)
}

test('create tells a column left out from one set to null, and keeps the order given', async () => {
  expect(
    await write('createItems(input: [{sku: "z"}, {sku: "y", note: null}, {sku: "x"}])', 'id sku note'),
  ).toEqual([
    { id: 4, sku: 'z', note: 'new' },
    { id: 5, sku: 'y', note: null },
    { id: 6, sku: 'x', note: 'new' },
  ])
  expect(await write('createItems(input: [])')).toEqual([])
})

test('update sets, adds and subtracts, by any unique key, raising the version once each time', async () => {
  expect(
    await write(
      'updateItem(by: {sku: "a"}, set: {note: null}, increment: {stock: 5})',
      'note stock _version',
    ),
  ).toEqual({ note: null, stock: 15, _version: '1' })
  expect(
    await write(
      'updateItem(by: {id: 1}, decrement: {stock: 15}, require: {stock: {gte: 15}}, expectVersion: 1)',
      'stock _version',
    ),
  ).toEqual({ stock: 0, _version: '2' })
})

test('concurrent upserts of one key make one row, and lose no increment', async () => {
  const upsert = () =>
    write('upsertItem(by: {sku: "n"}, create: {sku: "n", stock: 1}, increment: {stock: 1})', 'stock')
  const rows = await Promise.all(Array.from({ length: 8 }, upsert))
  expect(rows.map(({ stock }) => stock).sort()).toEqual([1, 2, 3, 4, 5, 6, 7, 8])
})

test('bulk writes take the first rows of their order, and answer in it', async () => {
  expect(
    idsOf(
      await write(
        'updateItems(where: {stock: {gt: 0}}, orderBy: [{stock: DESC}], first: 2, set: {note: "x"}, expectCount: 2)',
      ),
    ),
  ).toEqual([3, 2])
  expect(idsOf(await write('deleteItems(where: {note: {eq: "x"}}, first: 1)'))).toEqual([2])
  expect(await write('deleteItems(where: {note: {eq: "none"}}, expectCount: 0)')).toEqual([])
  expect(idsOf(await items())).toEqual([1, 3])
})

test('reads in a mutation see the writes before them, and not those after', async () => {
  const data = await gateway.data(`mutation {
    before: item(by: {id: 1}) { stock }
    updateItem(by: {id: 1}, set: {id: 9, stock: 1}) { id }
    moved: item(by: {id: 9}) { stock }
    deleteItem(by: {sku: "a"}) { id }
    after: items { totalCount }
  }`)
  expect(data).toMatchObject({
    before: { stock: 10 },
    moved: { stock: 1 },
    deleteItem: { id: 9 },
    after: { totalCount: 2 },
  })
})

const row = { table: 'items', key: { id: 1 } }
const violation = (constraint) => ({ code: 'CONSTRAINT_VIOLATION', table: 'items', constraint })

test.each([
  [
    'updateItem(by: {id: 1}, set: {stock: 0}, require: {stock: {gt: 10}})',
    { code: 'CONDITION_FAILED', ...row },
  ],
  ['deleteItem(by: {id: 1}, require: {stock: {gt: 10}})', { code: 'CONDITION_FAILED', ...row }],
  ['lockItem(by: {id: 1}, require: {stock: {gt: 10}})', { code: 'CONDITION_FAILED', ...row }],
  [
    'updateItems(where: {stock: {gt: 10}}, set: {stock: 0}, expectCount: 1)',
    { code: 'CONDITION_FAILED', table: 'items' },
  ],
  ['deleteItems(where: {stock: {gt: 10}}, expectCount: 3)', { code: 'CONDITION_FAILED', table: 'items' }],
  ['updateItem(by: {sku: "q"}, set: {stock: 0})', { code: 'NOT_FOUND', table: 'items', key: { sku: 'q' } }],
  [
    'deleteItem(by: {id: 7}, require: {stock: {gt: 0}})',
    { code: 'NOT_FOUND', table: 'items', key: { id: 7 } },
  ],
  [
    'updateItem(by: {id: 1}, set: {stock: 0}, expectVersion: 4)',
    { code: 'VERSION_CONFLICT', ...row, expectedVersion: '4', currentVersion: '0' },
  ],
  [
    'item(by: {id: 1}, expectVersion: 4)',
    { code: 'VERSION_CONFLICT', ...row, expectedVersion: '4', currentVersion: '0' },
  ],
  [
    'deleteItem(by: {id: 7}, expectVersion: 4)',
    { code: 'VERSION_CONFLICT', table: 'items', key: { id: 7 }, expectedVersion: '4', currentVersion: null },
  ],
  ['createItem(input: {sku: "a"})', violation('items_sku_key')],
  ['updateItem(by: {id: 1}, decrement: {stock: 11})', violation('items_stock_check')],
  ['updateItem(by: {id: 1}, set: {sku: null})', violation('items_sku_not_null')],
  ['createLabel(input: {id: 1, itemId: 99})', { ...violation('labels_item_id_fkey'), table: 'labels' }],
  ['updateItem(by: {id: 1}, increment: {stock: 2147483647})', { code: 'BAD_USER_INPUT', table: 'items' }],
  ['updateItem(by: {id: 1})', { code: 'BAD_USER_INPUT' }],
  ['updateItem(by: {id: 1}, set: {stock: 1}, increment: {stock: 1})', { code: 'BAD_USER_INPUT' }],
  ['updateItem(by: {id: 1}, increment: {stock: null})', { code: 'BAD_USER_INPUT' }],
  ['upsertItem(by: {sku: "n"}, create: {sku: "m"})', { code: 'BAD_USER_INPUT' }],
])('%s, as the last field, fails and undoes the first', async (field, expected) => {
  const extensions = await refusal(
    `mutation { first: updateItem(by: {id: 3}, set: {note: "x"}) { id } ${field} { id } }`,
  )
  expect(extensions).toEqual({ retryable: false, ...expected })
})

test('a deferred constraint may be broken between fields', async () => {
  const reply = await gateway.send(
    'mutation { createLabel(input: {id: 1, itemId: 50}) { id } createItem(input: {id: 50, sku: "n"}) { id } }',
  )
  expect(reply.status).toBe('COMMITTED')
})

test.each([
  ['Int', 'deleteItems(where: {id: {eq: $x}})'],
  ['Int', 'deleteItems(where: {stock: {gt: 0, lt: $x}})'],
  ['IntFilter', 'deleteItems(where: {stock: {gt: 0}, id: $x})'],
  ['ItemFilter', 'deleteItems(where: {stock: {gt: 0}, not: $x})'],
  ['Int', 'deleteItems(where: {stock: {gt: 0}}, first: $x)'],
  ['Int', 'updateItems(where: {stock: {gt: 0}}, set: {stock: 0}, expectCount: $x)'],
  ['ItemFilter', 'updateItem(by: {id: 1}, set: {stock: 0}, require: $x)'],
  ['Int', 'deleteItem(by: {id: 1}, require: {stock: {gte: $x}})'],
  ['RowVersion', 'deleteItem(by: {id: 1}, expectVersion: $x)'],
  ['RowVersion', 'item(by: {id: 1}, expectVersion: $x)'],
])('a forgotten or null %s cannot widen %s', async (type, field) => {
  for (const variables of [{}, { x: null }])
    expect((await refusal(`mutation ($x: ${type}) { ${field} { id } }`, variables)).code).toBe(
      'BAD_USER_INPUT',
    )
})

test('a forgotten variable is noticed whatever it is called', async () => {
  const mutation =
    'mutation ($valueOf: RowVersion) { deleteItem(by: {id: 1}, expectVersion: $valueOf) { id } }'
  expect((await refusal(mutation, {})).code).toBe('BAD_USER_INPUT')
})

test.each(['{}', '{id: {}}', '{and: []}', '{or: [{id: {eq: 1}}, {}]}', '{not: {}}'])(
  'a write refuses the empty filter %s',
  async (where) => {
    expect((await refusal(`mutation { deleteItems(where: ${where}) { id } }`)).code).toBe('BAD_USER_INPUT')
  },
)
