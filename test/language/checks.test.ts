import { expect, test } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { expectError, MANAGERS, setUpShop } from './shop.ts'

test("an operation's check is tested before any lock is waited for", async () => {
  const { gateway, db } = await setUpShop()
  const request = `mutation($by: Int) @check(that: "$by < 100") @check(that: "$by > 0", message: "Must be positive.") {
    updateProduct(by: {id: 1}, increment: {stock: 1}) { stock }
  }`
  const rival = await db.rival('select from products for update')
  expectError(await gateway.send(request, { by: -1 }), 'CONDITION_FAILED', /^Must be positive.$/)
  expectError(await gateway.send(request, { by: null }), 'CONDITION_FAILED', 'A @check does not hold')
  await rival.rollback()
  expect(await gateway.data(request, { by: 1 })).toEqual({ updateProduct: { stock: 11 } })
  expectError(await gateway.send('query @check(that: "false") { __typename }'), 'CONDITION_FAILED')
  expectError(
    await gateway.send('query @check(that: "stock > 1") { __typename }'),
    'BAD_USER_INPUT',
    'no row here',
  )
})

const check = (that) => `@check(that: "${that}", message: "no")`
const CASES = [
  [(t) => `product(by: {id: 1}) ${check(t)} { id }`, 'stock = 10', 'stock = 9', ['product']],
  [
    (t) => `product(by: {id: 1}) { stock ${check(t)} }`,
    'this = id + 9',
    'this is null',
    ['product', 'stock'],
  ],
  [(t) => `product(by: {id: 4}) ${check(t)} { id }`, 'size is null', "size = 'small'", ['product']],
  [(t) => `products ${check(t)} { totalCount }`, 'stock >= 0', 'stock > 0', ['products']],
  [(t) => `products { nodes ${check(t)} { id } }`, 'price > 0', 'price > 1', ['products', 'nodes']],
  [(t) => `products { totalCount ${check(t)} }`, 'this = 4', 'this < 4', ['products', 'totalCount']],
  [
    (t) => `lines { aggregate { sum { price ${check(t)} } } }`,
    'this = 22.5',
    'this > 30',
    ['lines', 'aggregate', 'sum', 'price'],
  ],
  [
    (t) => `makers { nodes { products { totalCount ${check(t)} } } }`,
    'this < 3',
    'this > 0',
    ['makers', 'nodes', 'products', 'totalCount'],
  ],
  [
    (t) => `product(by: {id: 2}) { maker ${check(t)} { id } }`,
    "parent.name = 'Zenith'",
    'id = 1',
    ['product', 'maker'],
  ],
  [
    (t) => `updateProduct(by: {id: 2}, decrement: {stock: 4}) ${check(t)} { id }`,
    'stock < 0',
    'stock >= 0',
    ['updateProduct'],
  ],
  [
    (t) => `deleteLines(where: {number: {gt: 0}}) ${check(t)} { number }`,
    'quantity > 0',
    'quantity > 1',
    ['deleteLines'],
  ],
  [
    (t) => `lockAll(rows: {makers: [{id: 1}]}) { makers ${check(t)} { id } }`,
    'id = 1',
    'id = 2',
    ['lockAll', 'makers'],
  ],
  [(t) => `_computed { int(of: "2") ${check(t)} }`, 'this = 2', 'this = 3', ['_computed', 'int']],
]

test.each(MANAGERS)("under %s, a field's check that is not true rolls all back", async (lockManager) => {
  const { gateway, db } = await setUpShop({ lockManager })
  for (const [field, holds, fails, path] of CASES) {
    const reply = await gateway.send(
      `mutation { createOrder(input: {customer: "x"}) { id } ${field(fails)} }`,
    )
    expect(reply, field(fails)).toMatchObject({
      code: 'CONDITION_FAILED',
      status: 'ROLLED_BACK',
      errors: [{ message: 'no', path }],
    })
    await gateway.data(`mutation { ${field(holds)} }`)
  }
  expect(await db.sql`select from orders`).toHaveLength(1)
})

test('a missing row fails a check on it or below it, and an empty list does not', async () => {
  const { gateway } = await setUpShop()
  const always = check('true')
  for (const field of [
    `product(by: {id: 99}) ${always} { id }`,
    `product(by: {id: 99}) { id ${always} }`,
    `product(by: {id: 99}) { lines { totalCount ${always} } }`,
    `product(by: {id: 4}) { maker ${always} { id } }`,
    `products { nodes { maker { name ${always} } } }`,
  ])
    expectError(await gateway.send(`{ ${field} }`), 'CONDITION_FAILED', /^no$/)
  await gateway.data(
    `{ products(where: {id: {gt: 9}}) { nodes ${check('false')} { maker ${always} { id } } } }`,
  )
})

test('a check that PostgreSQL cannot test is refused', async () => {
  const { gateway } = await setUpShop({
    extend: (builder, types) =>
      builder.queryField('favourite', (t) => t.field({ type: types.products, resolve: () => ({ id: 2 }) })),
  })
  const never = check('false')
  for (const field of [
    `product(by: {id: 1}) { _version ${never} }`,
    `products { pageInfo { hasNextPage ${never} } }`,
    `favourite ${never} { id }`,
    `favourite { id ${never} }`,
    `__typename ${never}`,
  ])
    expectError(await gateway.send(`{ ${field} }`), 'BAD_USER_INPUT', '@check cannot test')
})

test('a failed check ends an open transaction', async () => {
  const { gateway, db } = await setUpShop()
  const tx = await gateway.begin()
  await tx.data('mutation { deleteLines(where: {number: {gt: 0}}) { number } }')
  expect(await tx.send(`mutation { lines { totalCount ${check('this > 0')} } }`)).toMatchObject({
    code: 'CONDITION_FAILED',
    status: 'ROLLED_BACK',
  })
  expect(await db.sql`select from lines`).toHaveLength(2)
})

test('@redact runs a field with its checks and exports, and keeps it out of the reply and of a stored one', async () => {
  const { db, another } = await setUpShop()
  await migrate(db.sql)
  const gateway = await another()
  const request = `mutation($least: Int!, $count: Int! = 0) {
    updateProduct(by: {id: 2}, increment: {stock: 1}) @redact @check(that: "stock > $least") { stock @export(as: "count") }
    products(first: $count) { nodes { id name @redact maker { ...Secret } } }
  }
  fragment Secret on Maker { id name name @redact }`
  const nodes = [
    { id: 1, maker: { id: 1 } },
    { id: 2, maker: { id: 2 } },
    { id: 3, maker: { id: 2 } },
    { id: 4, maker: null },
  ]
  for (const _ of ['first', 'replayed'])
    expect(await gateway.data(request, { least: 0 }, { 'idempotency-key': 'k' })).toEqual({
      products: { nodes },
    })
  expectError(await gateway.send(request, { least: 9 }), 'CONDITION_FAILED')
  expect(await gateway.data('{ a: makers @redact { totalCount } b: makers { totalCount } }')).toEqual({
    b: { totalCount: 3 },
  })
})

test.each(MANAGERS)(
  "under %s, a write's checks and values see what it and its triggers did",
  async (lockManager) => {
    const { gateway } = await setUpShop({
      lockManager,
      functions: ['units'],
      ddl: `
      create function units() returns bigint stable language sql as 'select sum(stock) from products';
      create function take() returns trigger language plpgsql
        as $$ begin update products set stock = stock - new.quantity where id = new.product_id; return null; end $$;
      create trigger take after insert on lines for each row execute function take()`,
    })
    const restock = (by) =>
      gateway.send(`mutation {
      updateProduct(by: {id: 1}, increment: {stock: ${by}}) @check(that: "units() <= 120") { _computed { int(of: "units()") } }
    }`)
    expectError(await restock(8), 'CONDITION_FAILED')
    expect((await restock(7)).data.updateProduct._computed.int).toBe(120)
    const sell = (quantity) =>
      gateway.send(`mutation {
      createLine(input: {orderId: 101, number: 3, productId: 2, quantity: ${quantity}, price: 1}) @check(that: "product.stock >= 0") { number }
    }`)
    expectError(await sell(4), 'CONDITION_FAILED')
    expect((await sell(3)).data.createLine).toEqual({ number: 3 })
  },
)
