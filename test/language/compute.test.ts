import { expect, test } from 'vitest'
import { expectError, MANAGERS, setUpShop } from './shop.ts'

test.each(MANAGERS)(
  'under %s, an update computes from the row as it was, and moves its version',
  async (lockManager) => {
    const { gateway } = await setUpShop({ lockManager })
    const before = (await gateway.data('{ product(by: {id: 1}) { _version } }')).product
    const { updateProduct } = await gateway.data(
      `mutation($rate: Decimal!, $patch: JSON!) {
      updateProduct(by: {id: 1}, increment: {stock: 5}, compute: {
        price: "round(price * (1 + $rate), 2)", reorderLevel: "stock", updatedAt: "now()", name: "upper(name) || '/' || maker.name",
        meta: {expr: "meta || $more", with: {more: $patch}}, size: "'large'", tags: "array['a', name]"
      }) { price stock reorderLevel updatedAt name meta size tags _version }
    }`,
      { rate: '0.1', patch: { a: 1 } },
    )
    expect(updateProduct).toMatchObject({
      ...{
        price: '2.75',
        stock: 15,
        reorderLevel: 10,
        name: 'ROPE/Zenith',
        meta: { a: 1 },
        size: 'large',
        tags: ['a', 'rope'],
      },
      updatedAt: expect.stringMatching(/^20.*Z$/),
    })
    expect(updateProduct._version).not.toBe(before._version)
  },
)

test('bulk updates, upserts and creates compute too', async () => {
  const { gateway } = await setUpShop()
  const upsert =
    'upsertProduct(by: {id: 9}, create: {id: 9, name: "new", price: 1}, compute: {price: "price * 3"}) { price }'
  const data = await gateway.data(`mutation($n: Int! = 7) {
    updateProducts(where: {_expr: "stock < reorderLevel"}, compute: {stock: "reorderLevel * 2"}) { id stock }
    inserted: ${upsert}
    updated: ${upsert}
    createLine(compute: {orderId: "101", number: "$n", productId: "3", quantity: "1 + 1", price: "product.price"}) { number quantity price }
    createProducts(input: [{id: 10, name: "a", price: 1, makerId: 2}, {id: 11, name: "bb", price: 2, makerId: 1, stock: 4}],
      compute: {reorderLevel: "length(name) + length(maker.name)"}) { reorderLevel stock }
  }`)
  expect(data).toEqual({
    updateProducts: [
      { id: 2, stock: 10 },
      { id: 3, stock: 10 },
    ],
    inserted: { price: '1.00' },
    updated: { price: '3.00' },
    createLine: { number: 7, quantity: 2, price: '99.99' },
    createProducts: [
      { reorderLevel: 5, stock: 0 },
      { reorderLevel: 8, stock: 4 },
    ],
  })
})

test('a value that its column would round is refused, so that half a cent cannot make a cent', async () => {
  const { gateway, db } = await setUpShop({ ddl: 'alter table products add steps numeric(4, 1)[]' })
  const write = (compute, by = '0.005') =>
    gateway.send(`mutation($by: Decimal!) { updateProduct(by: {id: 1}, compute: {${compute}}) { price } }`, {
      by,
    })
  for (const compute of [
    'price: "price + $by"',
    'stock: "stock + $by"',
    'price: "$by::float8"',
    'steps: "array[1, $by]"',
    'price: "coalesce(0.001, $by)"',
  ])
    expectError(await write(compute), 'BAD_USER_INPUT', /^(price|stock|steps) keeps \d decimal places/)
  expectError(
    await gateway.send(
      'mutation { createLine(compute: {orderId: "101", number: "3", productId: "1", quantity: "1", price: "1 / 3.0"}) { price } }',
    ),
    'BAD_USER_INPUT',
    'price keeps 2',
  )
  expect(await db.sql`select price, stock from products where id = 1`).toEqual([{ price: '2.50', stock: 10 }])
  expect((await write('price: "price + $by"', '0.0100')).data).toEqual({ updateProduct: { price: '2.51' } })
  expect((await write(`price: "'1.5'", stock: "coalesce(null, $by)"`, '2.0')).data).toEqual({
    updateProduct: { price: '1.50' },
  })
})

test('a computed column is given once, and a new row reads only what it is given', async () => {
  const { gateway } = await setUpShop()
  for (const [field, message] of [
    ['updateProduct(by: {id: 1}, set: {stock: 1}, compute: {stock: "2"})', 'both set and compute'],
    [
      'updateProduct(by: {id: 1}, increment: {stock: 1}, compute: {stock: "2"})',
      'both increment and compute',
    ],
    ['updateProduct(by: {id: 1}, compute: {stock: null})', 'compute.stock is null'],
    ['createOrder(input: {customer: "a"}, compute: {customer: "\'b\'"})', 'both input and compute'],
    [
      'createOrder(input: {customer: "a"}, compute: {total: "id"})',
      'needs id, which the new row has not been given',
    ],
    ['createOrder', 'nothing to insert'],
  ])
    expectError(await gateway.send(`mutation { ${field} { id } }`), 'BAD_USER_INPUT', message)
})

test('a trigger that skips unchanged rows, and a rule, work with computed values', async () => {
  const { gateway } = await setUpShop({
    ddl: `create trigger quiet before update on products for each row execute function suppress_redundant_updates_trigger();
      create table audit (id int); create rule logged as on update to orders do also insert into audit values (old.id)`,
  })
  expect(
    await gateway.data(`mutation($total: Decimal = 0) {
      updateProducts(where: {id: {lte: 2}}, compute: {stock: "greatest(stock, 5)"}, expectCount: 2) { stock }
      updateOrder(by: {id: 101}, compute: {total: "id + 0.5"}) @check(that: "total > 100") { total @export(as: "total") }
      _computed { decimal(of: "$total * 2") }
    }`),
  ).toEqual({
    updateProducts: [{ stock: 10 }, { stock: 5 }],
    updateOrder: { total: '101.50' },
    _computed: { decimal: '203.00' },
  })
  expectError(
    await gateway.send(
      'mutation { updateOrder(by: {id: 101}, compute: {total: "1"}) @check(that: "total > 100") { total } }',
    ),
    'CONDITION_FAILED',
  )
})

test('_computed gives typed values of a row, or of the variables alone', async () => {
  const { gateway } = await setUpShop()
  const data = await gateway.data(
    `query($day: Date!, $size: Size!, $ids: [Int!]!, $none: Int) {
      product(by: {id: 2}) { _computed {
        worth: decimal(of: "price * stock") low: boolean(of: "stock < reorderLevel and size = $size and id = any($ids)")
        string(of: "maker.parent.name") json(of: "jsonb_build_object('id', id)") int(of: "$none + 1")
      } }
      _computed { date(of: "$day + 1") dateTime(of: "($day + interval '90 minutes') at time zone 'UTC'") bigInt(of: "9007199254740992 + 1") }
    }`,
    { day: '2030-01-31', size: 'large', ids: [2, 3], none: null },
  )
  expect(data).toEqual({
    product: { _computed: { worth: '60.00', low: true, string: 'Zenith', json: { id: 2 }, int: null } },
    _computed: { date: '2030-02-01', dateTime: '2030-01-31T01:30:00.000000Z', bigInt: '9007199254740993' },
  })
})

test('computed values, aggregates and functions work beside and below a custom resolver', async () => {
  const { gateway } = await setUpShop({
    ddl: `create function label(p products) returns text stable language sql as $$ select p.name || '!' $$`,
    functions: ['label'],
    extend(builder, types) {
      builder.objectField(types.products, 'shout', (t) =>
        t.string({ resolve: ({ name }) => name.toUpperCase() }),
      )
      builder.queryField('favourite', (t) => t.field({ type: types.products, resolve: () => ({ id: 2 }) }))
    },
  })
  const fields = 'label _computed { int(of: "stock * 2") } lines { aggregate { count max { price } } }'
  const oar = {
    label: 'oar!',
    _computed: { int: 6 },
    lines: { aggregate: { count: 1, max: { price: '20.00' } } },
  }
  expect(
    await gateway.data(
      `{ product(by: {id: 2}) { shout ${fields} } favourite { ${fields} } _computed { int(of: "1") } }`,
    ),
  ).toEqual({
    product: { shout: 'OAR', ...oar },
    favourite: oar,
    _computed: { int: 1 },
  })
})

test('a computed number has to be finite and exact, and a value can be cast to an enum', async () => {
  const { gateway } = await setUpShop()
  const write = (compute) =>
    gateway.send(`mutation { updateProduct(by: {id: 1}, compute: {${compute}}) { price size } }`)
  for (const price of ["'NaN'::numeric", '12345.67::real'])
    expectError(await write(`price: "${price}"`), 'BAD_USER_INPUT', 'price keeps 2')
  const reply = await write(
    `price: "12.5::real", size: "case when stock > 5 then 'large' else 'small' end::size"`,
  )
  expect(reply.data.updateProduct.size).toBe('large')
  expect(reply.data.updateProduct.price).toBe('12.50')
})
