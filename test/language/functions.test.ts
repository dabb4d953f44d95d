import { expect, test } from 'vitest'
import { bearer, roles, secret } from '../access/support.ts'
import { expectError, MANAGERS, setUpShop } from './shop.ts'

const { clerk } = roles('clerk')

const DDL = `
  create schema billing;
  create function in_stock(product_id int) returns bool stable strict language sql as $$ select stock > 0 from products where id = $1 $$;
  comment on function in_stock is 'Whether any is left.';
  create function gross(p products, rate numeric default 0.25) returns numeric immutable language sql as $$ select p.price * (1 + rate) $$;
  create function rivals(p products) returns setof products stable language sql
    as $$ select * from products where maker_id = p.maker_id and id <> p.id $$;
  create function touch(p products) returns bigint language sql
    as $$ update products set views = coalesce(views, 0) + 1 where id = p.id returning views $$;
  create function cheapest(under numeric) returns products stable language sql
    as $$ select * from products where price < under order by price limit 1 $$;
  create function on_sale() returns setof products stable language sql
    as $$ select (jsonb_populate_record(p, case id when 1 then '{"price": 1}' else '{}' end::jsonb)).* from products p where id < 3 order by id $$;
  create function restock(by_amount int) returns setof products language sql
    as $$ update products set stock = stock + by_amount where stock < reorder_level returning * $$;
  create function by_size(out size size, out how_many bigint) returns setof record stable language sql
    as $$ select size, count(*) from products group by 1 order by 1 $$;
  create function spell(int, sep text default '-', variadic words text[] default '{}') returns setof text immutable language sql
    as $$ select array_to_string(words, sep) from generate_series(1, $1) $$;
  create function twice(int) returns int immutable language sql as 'select $1 * 2';
  create function twice(text) returns text language sql as 'select $1 || $1';
  create function whoami() returns text stable language sql as 'select current_user::text';
  create function billing.close_month() returns void language plpgsql as $$ begin update orders set total = 0; end $$;
  create function refuse() returns trigger language plpgsql
    as $$ begin raise exception 'Order % is too large.', new.id using hint = 'Split it.'; end $$;
  create constraint trigger late after update on orders deferrable initially deferred for each row when (new.total = 999) execute function refuse();
  create trigger early before update on orders for each row when (new.total > 1000) execute function refuse();
  create function say_no() returns int language plpgsql as $$ begin raise exception 'No.'; end $$;
  create function unlisted() returns int stable language sql as 'select 1';
  create procedure tidy() language sql as 'select 1';
  create function same(anyelement) returns anyelement language sql as 'select $1';
  grant select on products to ${clerk}`

const functions = [
  ...['in_stock', 'gross', 'rivals', 'touch', 'cheapest', 'on_sale', 'restock', 'by_size', 'spell'],
  ...['twice(integer)', 'whoami', 'billing.close_month', 'say_no'],
]
const setUpFunctions = (config = {}) => setUpShop({ ddl: DDL, functions, ...config })

test('only listed functions are served, and a volatile one only on Mutation', async () => {
  const { gateway } = await setUpFunctions()
  const [query, mutation] = [
    gateway.schema.getQueryType().getFields(),
    gateway.schema.getMutationType().getFields(),
  ]
  const served = (name) => [name in query, name in mutation]
  expect(['inStock', 'closeMonth', 'unlisted', 'gross'].map(served)).toEqual([
    [true, true],
    [false, true],
    [false, false],
    [false, false],
  ])
  expect([query.inStock.description, String(query.inStock.args[0].type)]).toEqual([
    'Whether any is left.',
    'Int!',
  ])
})

test('functions give values, rows, sets and records, at the root and on a row', async () => {
  const { gateway } = await setUpFunctions()
  expect(
    await gateway.data(`{
      inStock(productId: 3) twice(arg1: 4)
      spell(arg1: 2, sep: "+", words: ["a", "b"]) plain: spell(arg1: 1)
      bySize { size howMany }
      cheapest(under: 50) { name maker { name } gross } none: cheapest(under: 0) { name }
      products(where: {_expr: "inStock(id) and in_stock(id) and gross(1) > 4 and twice(id) < 9"}) { nodes { gross(rate: 1) rivals { name lines { totalCount } } } }
    }`),
  ).toEqual({
    ...{ inStock: false, twice: 8, spell: ['a+b', 'a+b'], plain: [''], none: null },
    bySize: [
      { size: 'small', howMany: '1' },
      { size: 'large', howMany: '2' },
      { size: null, howMany: '1' },
    ],
    cheapest: { name: 'knot', maker: null, gross: '0.1250' },
    products: {
      nodes: [
        { gross: '5.00', rivals: [] },
        { gross: '40.00', rivals: [{ name: 'sail', lines: { totalCount: 0 } }] },
      ],
    },
  })
  expectError(await gateway.send('{ twice }'), 'BAD_USER_INPUT', 'needs arg1')
  for (const [call, message] of [
    ['touch() > 0', 'volatile'],
    ['unlisted() = 1', 'cannot call'],
    ['onSale() is null', 'one value'],
    ['inStock()', 'takes (productId)'],
  ])
    expectError(
      await gateway.send(`{ products(where: {_expr: "${call}"}) { totalCount } }`),
      'BAD_USER_INPUT',
      message,
    )
  expectError(await gateway.send('{ product(by: {id: 1}) { touch } }'), 'FORBIDDEN', 'no writes')
  expectError(await gateway.send('{ cheapest(under: 0) @check(that: "true") { id } }'), 'CONDITION_FAILED')
})

test.each(MANAGERS)(
  "under %s, a function runs in the request's transaction, in order, in one round trip",
  async (lockManager) => {
    const { gateway, db } = await setUpFunctions({ lockManager })
    const request = (least) => `mutation($views: BigInt = 0) {
    restock(byAmount: 2) { id stock }
    closeMonth
    product(by: {id: 4}) { touch @export(as: "views") }
    updateProduct(by: {id: 3}, set: {views: $views}) { stock views }
    inStock(productId: 3) @check(that: "this and ${least} > 0")
  }`
    expect(await gateway.send(request(0))).toMatchObject({ code: 'CONDITION_FAILED', status: 'ROLLED_BACK' })
    expect(await db.sql`select total from orders`).toEqual([{ total: null }])
    const reply = await gateway.send(request(1), {}, { 'lockgate-trace': '1' })
    expect(reply.data).toEqual({
      restock: [
        { id: 2, stock: 5 },
        { id: 3, stock: 2 },
      ],
      ...{
        closeMonth: true,
        product: { touch: '1' },
        updateProduct: { stock: 2, views: '1' },
        inStock: true,
      },
    })
    expect(reply.extensions.trace.attempts[0].roundTrips).toBe(1)

    const tx = await gateway.begin()
    await tx.data('mutation { restock(byAmount: 50) { id } }')
    await tx.rollback()
    expect(await db.sql`select stock from products where id = 3`).toEqual([{ stock: 2 }])
  },
)

test("a function runs under the caller's role and timeout", async () => {
  const { gateway, db, another } = await setUpFunctions()
  const [guarded, headers] = [await another({ auth: { jwt: { secret } } }), await bearer({ role: clerk })]
  expect(await guarded.data('{ whoami }', {}, headers)).toEqual({ whoami: clerk })
  expectError(await guarded.send('mutation { restock(byAmount: 1) { id } }', {}, headers), 'FORBIDDEN')
  await db.rival('select from orders for update')
  expectError(
    await gateway.send('mutation @lock(timeout: 0) { closeMonth }'),
    'LOCK_TIMEOUT',
    'billing.close_month',
  )
})

test('a returned row has the version of its values, and can be locked', async () => {
  const { gateway, db } = await setUpFunctions({ lockManager: 'pessimistic' })
  const save = (id, version) =>
    gateway.send(
      `mutation { updateProduct(by: {id: ${id}}, set: {name: "x"}, expectVersion: "${version}") { id } }`,
    )
  const { onSale } = await gateway.data('{ onSale { id price _version } }')
  expect(onSale.map(({ price }) => price)).toEqual(['1.00', '20.00'])
  expect([(await save(1, onSale[0]._version)).code, (await save(2, onSale[1]._version)).status]).toEqual([
    'VERSION_CONFLICT',
    'COMMITTED',
  ])
  const { restock } = await gateway.data('mutation { restock(byAmount: 1) { id _version } }')
  expect((await save(restock[0].id, restock[0]._version)).status).toBe('COMMITTED')

  const [rival, tx] = [await db.rival('update products set stock = 7 where id = 4'), await gateway.begin()]
  const reply = tx.data('mutation { cheapest(under: 1) @lock { stock _lockMode } }')
  await db.untilBlocked()
  await rival.commit()
  expect([(await reply).cheapest, await db.lockOn('products where id = 4')]).toEqual([
    { stock: 7, _lockMode: 'WRITE' },
    'exclusive',
  ])
})

test('a volatile function counts as a write that may touch any row', async () => {
  const { gateway, db } = await setUpFunctions({
    ddl: `${DDL}; alter table products add lock_version int not null default 0`,
  })
  const read = 'mutation { product(by: {id: 2}) @lock(mode: READ) { _version } }'
  const own = await gateway.begin()
  const { product } = await own.data(read)
  await own.data('mutation { restock(byAmount: 1) { id } }')
  expect((await own.commit()).status).toBe('COMMITTED')
  const stale = `mutation { updateProduct(by: {id: 2}, set: {stock: 0}, expectVersion: "${product._version}") { id } }`
  expectError(await gateway.send(stale), 'VERSION_CONFLICT')

  const overtaken = await gateway.begin()
  await overtaken.data(read)
  await db.sql`update products set lock_version = 9 where id = 2`
  expectError(await overtaken.send('mutation { restock(byAmount: 1) { id } }'), 'VERSION_CONFLICT')
})

test('with showRaised a refusal reaches the client, and without it the log names the key', async () => {
  const { gateway, another } = await setUpFunctions()
  const open = await another({ showRaised: true })
  const order = (total) => `mutation { updateOrder(by: {id: 101}, set: {total: ${total}}) { id } }`
  for (const request of [order(2000), order(999)]) {
    expect(await open.send(request)).toMatchObject({
      status: 'ROLLED_BACK',
      errors: [
        {
          message: 'Order 101 is too large.',
          extensions: { code: 'REJECTED', hint: 'Split it.', retryable: false },
        },
      ],
    })
    const masked = await gateway.send(request)
    expect([masked.code, JSON.stringify(masked).includes('large')]).toEqual(['INTERNAL_ERROR', false])
    expect(gateway.logs.at(-1).message).toContain('showRaised')
  }
  expectError(await open.send('mutation { sayNo }'), 'REJECTED', /^No.$/)
  await expect(open.transaction((tx) => tx.db.execute('select say_no()'))).rejects.toMatchObject({
    code: 'REJECTED',
  })
})

test('a function that cannot be served stops start-up with the reason', async () => {
  const { another } = await setUpFunctions()
  for (const [config, message] of [
    [{ functions: ['in_stok'] }, 'Did you mean "in_stock"?'],
    [{ functions: ['close_month'] }, 'Did you mean "billing.close_month"?'],
    [{ functions: ['twice'] }, '"twice(integer)", "twice(text)"'],
    [{ functions: ['whoami', 'public.whoami'] }, 'listed twice'],
    [{ functions: ['tidy'] }, 'is a procedure'],
    [{ functions: ['same'] }, 'anyelement'],
    [{ functions: ['refuse'] }, 'trigger'],
    [{ functions: ['on_sale'], tables: { products: { hidden: true } } }, 'which is not served'],
  ])
    await expect(another(config)).rejects.toThrow(message)
})

test('a function is given the row that the reply shows, and a trace leaves its hidden columns out', async () => {
  const { gateway } = await setUpFunctions({
    ddl: `${DDL}; create function prices(p products) returns setof numeric stable language sql as 'select p.price'`,
    functions: [...functions, 'prices'],
  })
  const reply = await gateway.send(
    'mutation { onSale { price prices } deleteProduct(by: {id: 3}) { prices rivals { name } } }',
    {},
    { 'lockgate-trace': '1' },
  )
  expect(reply.data).toEqual({
    onSale: [
      { price: '1.00', prices: ['1.00'] },
      { price: '20.00', prices: ['20.00'] },
    ],
    deleteProduct: { prices: ['99.99'], rivals: [{ name: 'oar' }] },
  })
  expect(JSON.stringify(reply.extensions.trace)).not.toMatch(/55\.55|7\.77/)
})

test('an argument is never cut, rounded or infinite, and a set keeps its rows of nulls', async () => {
  const { gateway } = await setUpFunctions({
    ddl: `${DDL};
      create domain code as varchar(3); create domain cents as numeric(8, 2);
      create function coded(c code) returns text immutable language sql as 'select c::text';
      create function paid(amount cents) returns numeric immutable language sql as 'select amount::numeric';
      create function blanks(out a int, out b int) returns setof record immutable language sql as 'values (null::int, null::int), (1, 2)'`,
    functions: [...functions, 'coded', 'paid', 'blanks'],
  })
  for (const field of [
    'coded(c: "long")',
    'paid(amount: "0.005")',
    'paid(amount: "NaN")',
    '_computed { decimal(of: "paid(0.005)") }',
    '_computed { int(of: "twice(1.5)") }',
  ])
    expect((await gateway.send(`{ ${field} }`)).code, field).toBe('BAD_USER_INPUT')
  expect(await gateway.data('{ coded(c: "abc") paid(amount: "0.5") blanks { a } }')).toEqual({
    coded: 'abc',
    paid: '0.50',
    blanks: [{ a: null }, { a: 1 }],
  })
})
