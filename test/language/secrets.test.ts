import { expect, test } from 'vitest'
import { bearer, roles, secret } from '../access/support.ts'
import { expectError, ids, setUpShop } from './shop.ts'

const { buyer } = roles('buyer')

/** A buyer sees neither the product "sail" nor the maker "Zenith", and nobody sees `cost`. */
async function setUpSecrets() {
  const { gateway } = await setUpShop({
    auth: { jwt: { secret } },
    functions: ['dearest', 'gross'],
    ddl: `grant select, update on all tables in schema public to ${buyer};
      alter table products enable row level security; create policy open on products using (name <> 'sail');
      alter table makers enable row level security; create policy open on makers using (name <> 'Zenith');
      create function dearest() returns products stable language sql as 'select * from products order by price desc limit 1';
      create function gross(p products) returns numeric stable language sql as 'select p.price * 2'`,
  })
  const headers = await bearer({ role: buyer })
  return { gateway, send: (query) => gateway.send(query, {}, { ...headers, 'lockgate-trace': '1' }) }
}

test('a hidden column does not exist for an expression, a filter, an order, an aggregate or a function', async () => {
  const { gateway, send } = await setUpSecrets()
  const complaint = async (name, where) =>
    (await send(`{ lines(where: {_expr: "${where(name)} > 0"}) { totalCount } }`)).errors[0].message
  for (const where of [(name) => `product.${name}`, (name) => `product.\\"${name}\\"`]) {
    const [hidden, absent] = [await complaint('cost', where), await complaint('cosy', where)]
    expect([hidden.replaceAll('cost', 'cosy'), absent.includes('cost')]).toEqual([absent, false])
  }
  for (const text of [
    'cost',
    't',
    't.cost',
    'products',
    'products.cost',
    'to_jsonb(t)',
    'xmin',
    'ctid',
    'tableoid',
    'maker',
    'gross(cost)',
  ])
    expectError(
      await send(`{ product(by: {id: 1}) { _computed { string(of: "${text}") } } }`),
      'BAD_USER_INPUT',
      'position',
    )
  const members = Object.values(gateway.schema.getTypeMap()).flatMap((type) =>
    Object.keys(type.getFields?.() ?? {}),
  )
  expect(members.filter((name) => /cost/i.test(name))).toEqual([])
  expect(
    JSON.stringify(await send('mutation { dearest { gross _version } product(by: {id: 1}) { gross } }')),
  ).not.toMatch(/7\.77|1\.11/)
})

test('a row that a policy hides counts for nothing', async () => {
  const { send } = await setUpSecrets()
  const { data, errors } = await send(`{
    some: makers(where: {products: {some: {stock: {eq: 0}}}}) { nodes { id } }
    every: makers(where: {products: {every: {stock: {gt: 0}}}}) { nodes { id } }
    one: products(where: {or: [{maker: {id: {eq: 1}}}, {_expr: "maker.name = 'Zenith'"}]}) { nodes { id } }
    ordered: products(orderBy: [{maker: {name: DESC}}]) { nodes { id } edges { cursor } }
    products { aggregate { count max { price name } } }
    product(by: {id: 1}) { _computed { string(of: "maker.name") } }
    dearest { name }
    divided: products(where: {_expr: "10 / stock > 0"}) { totalCount }
    cast: products(where: {_expr: "case when id = 3 then name::int else 1 end = 1"}) { totalCount }
  }`)
  expect(errors).toBeUndefined()
  expect([data.some, data.every, data.one, data.ordered].map(ids)).toEqual([[], [2, 3], [], [1, 4, 2]])
  expect(data.ordered.edges.map(({ cursor }) => atob(cursor)).join()).not.toContain('Zenith')
  expect(data).toMatchObject({
    products: { aggregate: { count: 3, max: { price: '20.00', name: 'rope' } } },
    product: { _computed: { string: null } },
    dearest: { name: 'oar' },
  })
})

test("an expression's error quotes no value of a row", async () => {
  const { send } = await setUpSecrets()
  for (const field of [
    'products(where: {_expr: "name::int > 0"}) { totalCount }',
    'products(where: {_expr: "name::jsonb is null"}) { totalCount }',
    "products(where: {_expr: \"('{' || name || ' $1')::jsonb is null\"}) { totalCount }",
    'products(where: {_expr: "date_trunc(name, now()) is null"}) { totalCount }',
    'products(where: {_expr: "date_part(name, interval \'1 day\') is null"}) { totalCount }',
    'product(by: {id: 1}) { _computed { date(of: "name") } }',
    'product(by: {id: 1}) @check(that: "name::uuid is null") { id }',
    'updateProduct(by: {id: 1}, compute: {price: "price + 0.001"}) { id }',
    'updateProduct(by: {id: 1}, compute: {tags: "name::text[]"}) { id }',
  ]) {
    const reply = await send(`mutation { ${field} }`)
    expectError(reply, 'BAD_USER_INPUT')
    expect(JSON.stringify(reply), field).not.toMatch(/rope|oar|2\.501/)
  }
})
