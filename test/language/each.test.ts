import { expect, test } from 'vitest'
import { basket, CHECKOUT, expectError, MANAGERS, setUpShop } from './shop.ts'

const stocks = async (db) => (await db.sql`select stock from products order by id`).map(({ stock }) => stock)

test.each(MANAGERS)(
  'under %s, a basket lowers each stock and prices each line, also for an item that comes twice',
  async (lockManager) => {
    const { gateway, db } = await setUpShop({ lockManager })
    const { each } = await gateway.data(CHECKOUT, basket([2, 1], [1, 4], [2, 2]))
    expect(each).toEqual([
      { updateProduct: { stock: 2 }, createLine: { number: 1, price: '20.00' } },
      { updateProduct: { stock: 6 }, createLine: { number: 2, price: '2.50' } },
      { updateProduct: { stock: 0 }, createLine: { number: 3, price: '20.00' } },
    ])
    expect((await gateway.data(CHECKOUT, basket())).each).toEqual([])

    expect(await gateway.send(CHECKOUT, basket([1, 4], [4, 1], [1, 4]))).toMatchObject({
      status: 'ROLLED_BACK',
      errors: [
        { path: ['each', 2, 'updateProduct'], extensions: { code: 'CONDITION_FAILED', key: { id: 1 } } },
      ],
    })
    expectError(await gateway.send(CHECKOUT, basket([1, 1], [99, 1])), 'NOT_FOUND', '{"id":99}')
    expect(await stocks(db)).toEqual([6, 0, 0, 100])

    const tx = await gateway.begin()
    await tx.data(CHECKOUT, basket([1, 1], [1, 1]))
    await tx.data(CHECKOUT, basket([4, 1], [1, 1]))
    expect((await tx.commit()).status).toBe('COMMITTED')
    expect(await stocks(db)).toEqual([3, 0, 0, 99])
  },
)

test('a basket of 2,000 items goes in a few batches, and one beyond the limit is refused', async () => {
  const { gateway, db, another } = await setUpShop({ ddl: 'update products set stock = 1000' })
  const items = basket(...Array.from({ length: 2000 }, (_, index) => [1 + (index % 4), 1]))
  const reply = await gateway.send(CHECKOUT, items, { 'lockgate-trace': '1' })
  expect([reply.data.each.length, reply.extensions.trace.attempts[0].roundTrips]).toEqual([2000, 8])
  expect(await stocks(db)).toEqual([500, 500, 500, 500])
  expect(await db.sql`select from lines where order_id = ${reply.data.createOrder.id}`).toHaveLength(2000)
  const small = await another({ limits: { rowsPerTransaction: 1000 } })
  expectError(await small.send(CHECKOUT, items), 'LIMIT_EXCEEDED', 'rowsPerTransaction')
})

test('the rows of all items are locked in the global order, before the first item runs', async () => {
  const { gateway, db } = await setUpShop()
  const rival = await db.rival('select from products where id = 2 for update')
  const reply = gateway.send(CHECKOUT, basket([4, 1], [2, 1], [1, 1]))
  await db.untilBlocked()
  expect([await db.lockOn('products where id = 1'), await db.lockOn('products where id = 4')]).toEqual([
    'exclusive',
    'free',
  ])
  await rival.commit()
  expect((await reply).status).toBe('COMMITTED')
})

test('a caller chooses values, and never which variables or columns they go to', async () => {
  const { gateway } = await setUpShop()
  for (const [items, message] of [
    [[{ product: 1, quantity: 1, order: 101 }], 'exactly these members: product, quantity'],
    [[{ product: 1 }], 'exactly these members'],
    [[null], 'exactly these members'],
    [[{ product: 1, quantity: 'two' }], 'Item 1 does not fit $quantity'],
    [[{ product: null, quantity: 1 }], 'Item 1 does not fit $product'],
    [{ product: [1], quantity: [1] }, 'must be a list of objects'],
  ])
    expectError(await gateway.send(CHECKOUT, { items }), 'BAD_USER_INPUT', message)
  const { each } = await gateway.data(CHECKOUT, { ...basket([1, 1]), product: 2, number: 9, order: 101 })
  expect(each).toEqual([{ updateProduct: { stock: 9 }, createLine: { number: 1, price: '2.50' } }])
})

test('lists go side by side, exports flow inside an item and out as lists, and a loop over no rows is empty', async () => {
  const { gateway } = await setUpShop()
  const request = `mutation($makers: [Int!]!, $sizes: [Size]!, $maker: Int! = 0, $size: Size, $found: [Int!]! = [], $id: Int! = 0, $price: Decimal! = 0) {
    picked: each(of: {maker: $makers, size: $sizes}) @redact {
      products(where: {makerId: {eq: $maker}, size: {eq: $size}}, orderBy: [{price: DESC}], first: 1) { nodes { id @export(as: "found") } }
    }
    each(of: {id: $found}) {
      __typename
      product(by: {id: $id}) { price @export(as: "price") }
      updateProduct(by: {id: $id}, increment: {price: $price}) { price }
    }
  }`
  const doubled = (from, to) => ({
    __typename: 'Mutation',
    product: { price: from },
    updateProduct: { price: to },
  })
  expect(await gateway.data(request, { makers: [2, 3, 1], sizes: ['large', null, null] })).toEqual({
    each: [doubled('99.99', '199.98'), doubled('2.50', '5.00')],
  })
  expect(await gateway.data(request, { makers: [3], sizes: [null] })).toEqual({ each: [] })
  expectError(
    await gateway.send(request, { makers: [1, 2], sizes: [null] }),
    'BAD_USER_INPUT',
    'lists of one length',
  )
})

test('what a loop cannot do is refused before anything runs', async () => {
  const { gateway } = await setUpShop()
  const read = 'product(by: {id: $id}) { stock @export(as: "n") }'
  for (const [fields, message] of [
    [`each(of: {id: [1]}) { ${read} products(first: $n) { totalCount } }`, 'has to stay in PostgreSQL'],
    [
      `each(of: {id: [1]}) { a: product(by: {id: $n}) { id } ${read} }`,
      'used before the field that exports it',
    ],
    [
      'each(of: {id: [1], n: [1]}) { __typename } product(by: {id: $id}) { lines(first: $n) { totalCount } }',
      'only inside the each',
    ],
    [
      'each(of: {id: [1]}) { each(of: {n: [$id]}) { product(by: {id: $n}) { id } } }',
      'cannot be inside each',
    ],
    ['each(of: {id: [$n]}) { product(by: {id: $id}) { id } commitTransaction }', 'cannot be inside each'],
    ['each(of: {di: [$n]}) { product(by: {id: $id}) { id } }', 'names no variable'],
    [
      'each(of: [1]) { product(by: {id: $id}) { lines(first: $n) { totalCount } } }',
      'needs the names of its variables',
    ],
  ])
    expectError(
      await gateway.send(`mutation($id: Int! = 0, $n: Int! = 0) { ${fields} }`),
      'BAD_USER_INPUT',
      message,
    )
})
