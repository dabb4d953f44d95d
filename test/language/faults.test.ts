import { afterAll, beforeAll, expect, test } from 'vitest'
import { createDatabase } from '../support/database.ts'
import { startGateway } from '../support/gateway.ts'
import { expectError, SHOP } from './shop.ts'

let [db, gateway] = []
beforeAll(async () => {
  db = await createDatabase(SHOP)
  gateway = await startGateway(db.url)
})
afterAll(async () => {
  await gateway.close()
  await db.drop()
})

const filter = (text) =>
  gateway.send(
    `query($n: Int = 1) { products(first: $n, where: {_expr: ${JSON.stringify(text)}}) { nodes { id } } }`,
  )

test.each([
  ['stok > 1', 1, 'products has no column stok. Did you mean "stock"?'],
  ['stock > reorder_level', 9, 'Did you mean "reorderLevel"?'],
  ['maker.nme = name', 7, 'makers has no column nme. Did you mean "name"?'],
  ['makr.name = name', 1, 'no relation makr. Did you mean "maker"?'],
  ['lines.quantity > 1', 1, 'leads to many rows'],
  ['stock > $m', 9, 'declares no $m. Did you mean "$n"?'],
  ['lowr(name) = name', 1, 'cannot call lowr. Did you mean "lower"?'],
  ['pg_sleep(1) is null', 1, 'cannot call pg_sleep'],
  ["repeat('a', 1000000000) = name", 1, 'cannot call repeat'],
  ['name::regclass is null', 7, 'one of the listed types'],
  ['name::bpchar(10000000) is null', 13, 'Expected an operator'],
  ['name::siz is null', 7, 'Did you mean "size"?'],
  [`concat(${Array(101).fill('id')}) = name`, 1, 'more than 100 arguments'],
  ['(select 1) = 1', 2, 'no subqueries'],
  ['stock > ', 9, 'Expected a value, but the expression ends'],
  ['stock > 1; drop table products', 10, '";" is not part of an expression'],
  ['stock > 1 -- why', 11, 'no comments'],
  ["name = 'rope", 8, 'no closing quote'],
  ['1 < stock < 5', 11, 'cannot follow an operator of its kind'],
  ['stock in $n', 10, '= any($list)'],
  ['', 1, 'Expected a value'],
  ['stock > 1 and name + 1 > 2', 20, 'text + integer'],
  ['stock + 1', 1, 'must be type boolean'],
  ['stock > 0 and lower(stock) = name', 15, 'lower(integer)'],
  ["'😀' = name or stock = 'many'", 24, 'invalid input syntax for type integer: "many"'],
  ["size = 'huge'", 8, 'huge'],
  ['meta::date is null', 5, 'cannot cast'],
])('%s is refused at position %i', async (text, position, cause) => {
  const reply = await filter(text)
  expectError(reply, 'BAD_USER_INPUT', `where._expr, at position ${position}`)
  expect(reply.errors[0]).toMatchObject({
    message: expect.stringContaining(cause),
    path: ['products'],
    extensions: { position },
  })
})

test('a value of the wrong type for its column names the column, and a failure on a row names its expression', async () => {
  const write = (compute) =>
    gateway.send(`mutation { updateProduct(by: {id: 3}, compute: {name: "name", ${compute}}) { id } }`)
  for (const compute of ['price: "name"', 'price: "now()"', 'updatedAt: "1"', 'stock: "true"'])
    expectError(
      await write(compute),
      'BAD_USER_INPUT',
      new RegExp(`^compute.${compute.split(':')[0]}, at position 1`),
    )
  expectError(
    await write('price: "round(price / stock, 2)"'),
    'BAD_USER_INPUT',
    /compute.price could not be computed: it divides by zero/,
  )
  expectError(await write('stock: "2147483647 + id"'), 'BAD_USER_INPUT', 'out of range')
})

test('an expression that arrives in a variable is never run', async () => {
  for (const [declared, where, variables] of [
    ['$e: Expression', '{_expr: $e}', { e: 'true' }],
    ['$e: Expression = "true"', '{_expr: $e}', {}],
    ['$f: ProductFilter', '$f', { f: { and: [{ _expr: 'true' }] } }],
    ['$f: ProductFilter', '$f', { f: { _expr: { expr: 'true' } } }],
    ['$e: String', '{_expr: {expr: $e}}', { e: 'true' }],
  ])
    expectError(
      await gateway.send(`query(${declared}) { products(where: ${where}) { totalCount } }`, variables),
      'BAD_USER_INPUT',
      'written in the document',
    )
  expectError(
    await gateway.send('query($e: Expression!) @check(that: $e) { __typename }', { e: 'true' }),
    'BAD_USER_INPUT',
    'written in the document',
  )
})

test('a variable counts as used inside an expression, has to be sent and finite, and may be null', async () => {
  const ask = (type, variables) =>
    gateway.send(
      `query($p: ${type}) { ...Cheap } fragment Cheap on Query { products(where: {_expr: "price < $p"}) { totalCount } }`,
      variables,
    )
  expect((await ask('Decimal', { p: '3' })).data.products.totalCount).toBe(2)
  expect((await ask('Decimal', { p: null })).data.products.totalCount).toBe(0)
  for (const type of ['Decimal', 'Decimal!'])
    expectError(await ask(type, {}), 'BAD_USER_INPUT', 'with: {name: $name}')
  for (const p of ['NaN', 'Infinity']) expectError(await ask('Decimal', { p }), 'BAD_USER_INPUT', 'finite')
  const unused = await gateway.send(
    `query($p: Int) { products(where: {_expr: "name = '$p'", name: {eq: "$p"}}) { totalCount } }`,
  )
  expect(unused.errors[0].message).toContain('never used')
})

test('strings and variables reach PostgreSQL as parameters', async () => {
  const text = "x'); drop table products; --\\"
  const reply = await gateway.send(
    `mutation($v: String!) { _computed { string(of: ${JSON.stringify(`'${text.replaceAll("'", "''")}' || $v`)}) } }`,
    { v: text },
    { 'lockgate-trace': '1' },
  )
  expect(reply.data._computed.string).toBe(text + text)
  const [{ sql, parameters }] = reply.extensions.trace.attempts[0].batches[0].statements
  expect([sql.includes('drop'), parameters]).toEqual([false, [text, text]])
})

const nest = (depth, wrap, core) => Array.from({ length: depth }).reduce(wrap, core)

test('long and deep expressions run up to the limits, and are refused beyond them', async () => {
  const many = (count) => Array.from({ length: count }, (_, id) => `id = ${id}`).join(' or ')
  for (const text of [
    many(1000),
    nest(150, (inner) => `(${inner})`, 'true'),
    `${nest(150, (inner) => `${inner} + 1`, 'id')} > 0`,
  ])
    expect((await filter(text)).errors).toBeUndefined()
  for (const text of [
    many(3000),
    nest(5000, (inner) => `(${inner})`, 'true'),
    `${'not '.repeat(4000)}true`,
    `id${'+1'.repeat(9000)} > 0`,
    nest(40, (inner) => `(${inner}) between false and true`, 'true'),
    `${nest(30, (inner) => `to_jsonb(${inner})::text`, "'\\'")} = name`,
    `maker.${'parent.'.repeat(8)}name = name`,
  ])
    expectError(await filter(text), 'LIMIT_EXCEEDED')
})

test('filters through relations have limits of depth and number', async () => {
  const makers = (where) => gateway.send(`{ makers(where: ${where}) { totalCount } }`)
  const deep = (depth) => nest(depth, (inner) => `{parent: ${inner}}`, '{id: {gt: 0}}')
  expect((await makers(deep(8))).errors).toBeUndefined()
  expectError(await makers(deep(9)), 'LIMIT_EXCEEDED', '8 relations')
  expectError(await makers(`{or: [${deep(1).repeat(201)}]}`), 'LIMIT_EXCEEDED', '200 relations')
  const wide = { products: { some: { or: Array.from({ length: 10_001 }, (_, id) => ({ id: { eq: id } })) } } }
  expectError(
    await gateway.send('query($w: MakerFilter) { makers(where: $w) { totalCount } }', { w: wide }),
    'LIMIT_EXCEEDED',
    'terms',
  )
})

test('each use of a large variable counts against the size of the arguments', async () => {
  const request = (uses) =>
    `query($v: String!) { _computed { int(of: "length(${Array(uses).fill('$v').join(' || ')})") } }`
  const v = 'x'.repeat(1_000_000)
  expect((await gateway.data(request(3), { v }))._computed.int).toBe(3_000_000)
  expectError(await gateway.send(request(30), { v }), 'LIMIT_EXCEEDED', 'bodyBytes')
})
