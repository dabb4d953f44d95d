import { expect, test } from 'vitest'
import { basket, CHECKOUT, expectError, MANAGERS, setUpShop } from './shop.ts'

const TRACE = { 'lockgate-trace': '1' }
const tripsOf = (reply) => reply.extensions.trace.attempts.at(-1).roundTrips

/** Each has exports that stay in the batch, and the data that it gives. */
const REQUESTS = [
  [
    `mutation($maker: Int = 0, $name: String = "") {
      product(by: {id: 4}) { makerId @export(as: "maker") name @export(as: "name") }
      updateProduct(by: {id: 1}, set: {makerId: $maker}, compute: {name: "$name || coalesce($maker, 0)"}) { makerId name }
    }`,
    { updateProduct: { makerId: null, name: 'knot0' } },
  ],
  [
    `mutation($a: Int! = 0, $b: Int! = 0) {
      x: product(by: {id: 3}) { id @export(as: "a") maker { id @export(as: "b") } }
      y: updateProduct(by: {id: $a}, increment: {stock: $b}) { stock }
      z: updateProduct(by: {id: $b}, increment: {stock: $a}) { stock }
    }`,
    { y: { stock: 2 }, z: { stock: 6 } },
  ],
  [
    `mutation($id: Int! = 0, $tags: [String] = [], $size: Size! = small) {
      upsertMaker(by: {id: 7}, create: {id: 7, name: "m"}) { id @export(as: "id") }
      updateProduct(by: {id: 2}, set: {tags: ["a,b", null]}) { tags @export(as: "tags") size @export(as: "size") }
      upsertProduct(by: {id: $id}, create: {id: $id, name: "p", price: 1, makerId: $id, tags: $tags, size: $size}) { id makerId tags size }
    }`,
    { upsertProduct: { id: 7, makerId: 7, tags: ['a,b', null], size: 'large' } },
  ],
  [
    `mutation($count: Int! = 0, $middle: Int! = 0, $id: Int! = 0, $ids: [Int!]! = []) {
      a: makers { totalCount @export(as: "count") nodes { id @export(as: "ids") } }
      _computed { int(of: "$count / 3") @export(as: "middle") }
      b: makers(orderBy: [{name: ASC}], offset: $middle, first: 1) { nodes { id @export(as: "id") } }
      lockMaker(by: {id: $id}, require: {_expr: "id <= $count", id: {in: $ids}}) { name }
    }`,
    { lockMaker: { name: 'Idle' } },
  ],
]

test.each(MANAGERS)('under %s, exports stay in one round trip', async (lockManager) => {
  const { gateway } = await setUpShop({ lockManager })
  for (const [request, data] of REQUESTS) {
    const reply = await gateway.send(request, {}, TRACE)
    expect([reply.errors, tripsOf(reply)], request).toEqual([undefined, 1])
    expect(reply.data).toMatchObject(data)
  }
})

test('they give the same where each statement is a batch of its own, and under a manager of a user’s own', async () => {
  const elsewhere = {
    name: 'elsewhere',
    levels: { NONE: 0, READ: 10, WRITE: 20 },
    policy: () => ({ checkVersion: false, raiseVersion: false }),
    acquire: async () => {},
  }
  for (const config of [{}, { lockManager: elsewhere, optimistic: false }]) {
    const { gateway } = await setUpShop(config)
    gateway.engine.unbatched = !config.lockManager
    expect(
      (await gateway.data(CHECKOUT, basket([4, 1], [4, 2]))).each.map((item) => item.updateProduct.stock),
    ).toEqual([99, 97])
    for (const [request, data] of REQUESTS) expect(await gateway.data(request)).toMatchObject(data)
  }
})

test('a query hands exports on too, and an open transaction that has only read keeps no connection', async () => {
  const { gateway } = await setUpShop()
  const fields =
    '($id: Int! = 0) { product(by: {id: 2}) { makerId @export(as: "id") } maker(by: {id: $id}) { name } }'
  expect((await gateway.data(`query${fields}`)).maker).toEqual({ name: 'Apex' })
  const tx = await gateway.begin()
  expect((await tx.data(`mutation${fields}`)).maker).toEqual({ name: 'Apex' })
  expect([...gateway.service.open.all].map((open) => open.tx.session.holdsConnection)).toEqual([false])
})

test('an error names the row that an export led to, and the field that uses a bad one', async () => {
  const { gateway, db } = await setUpShop({ ddl: `update products set price = 'NaN' where id = 3` })
  const send = (id, field, type = 'Int! = 0', from = 'stock') =>
    gateway.send(
      `mutation($v: ${type}) @lock(timeout: 0) { product(by: {id: ${id}}) { ${from} @export(as: "v") } user: ${field} { id } }`,
    )
  const failure = (code, key) => ({ errors: [{ path: ['user'], extensions: { code, key } }] })
  expect(await send(1, 'deleteMaker(by: {id: $v})')).toMatchObject(failure('NOT_FOUND', { id: 10 }))
  expect(await send(2, 'deleteMaker(by: {id: $v}, require: {name: {eq: ""}})')).toMatchObject(
    failure('CONDITION_FAILED', { id: 3 }),
  )
  await db.rival('select from makers for update')
  expect(await send(2, 'deleteMaker(by: {id: $v})')).toMatchObject(failure('LOCK_TIMEOUT', { id: 3 }))

  const nothing = await send(4, 'deleteMaker(by: {id: $v})', 'Int! = 0', 'makerId')
  expect(nothing.errors).toMatchObject([
    { path: ['user'], message: expect.stringContaining('$v was exported a null') },
  ])
  const add = 'updateProduct(by: {id: 1}, increment: {price: $v})'
  expectError(await send(3, add, 'Decimal! = 0', 'price'), 'BAD_USER_INPUT', 'finite')
  expectError(
    await send(
      2,
      add,
      'Decimal! = 0',
      '_computed { decimal(of: "price / 3") @export(as: "v") } id @include(if: false)',
    ),
    'BAD_USER_INPUT',
    'price keeps 2',
  )
})

test('a null export still sets no condition in a read', async () => {
  const { gateway } = await setUpShop()
  const data = await gateway.data(`query($maker: Int) {
    product(by: {id: 4}) { makerId @export(as: "maker") }
    products(where: {makerId: {eq: $maker}}) { totalCount }
  }`)
  expect(data.products.totalCount).toBe(4)
})

test('rows that exports name are locked in the global order', async () => {
  const { gateway, db } = await setUpShop()
  const rival = await db.rival('select from products where id = 2 for update')
  const reply = gateway.send(REQUESTS[1][0])
  await db.untilBlocked()
  expect(await db.lockOn('products where id = 3')).toBe('free')
  await rival.commit()
  expect((await reply).data).toMatchObject(REQUESTS[1][1])
})

test('a row whose key is known is locked before the read that it is computed from', async () => {
  const { gateway, db } = await setUpShop()
  const rival = await db.rival('update products set stock = 21 where id = 1')
  const reply = gateway.send(`mutation($stock: Int! = 0) @transaction(retries: 0) {
    product(by: {id: 1}) { stock @export(as: "stock") }
    updateProduct(by: {id: 1}, increment: {stock: $stock}) { stock }
  }`)
  await db.untilBlocked()
  await rival.commit()
  expect((await reply).data.updateProduct).toEqual({ stock: 42 })
})

test('an export reaches the later batches of its request', async () => {
  const { gateway } = await setUpShop({
    ddl: 'create table notes (id int primary key, seen int); insert into notes values (1, 0); create rule told as on update to notes do also notify notes',
  })
  const items = Array.from({ length: 300 }, () => 4)
  const data = await gateway.data(
    `mutation($ids: [Int!]!, $id: Int! = 0, $step: Int! = 0) {
      product(by: {id: 2}) { stock @export(as: "step") }
      each(of: {id: $ids}) { updateProduct(by: {id: $id}, increment: {stock: $step}) { stock } }
      updateNote(by: {id: 1}, set: {seen: $step}) { seen }
    }`,
    { ids: items },
  )
  expect([data.each.at(-1).updateProduct.stock, data.updateNote.seen]).toEqual([1000, 3])
})

test('an exported list has the order of the reply', async () => {
  const { gateway } = await setUpShop()
  const data = await gateway.data(`mutation($names: [String!]! = []) {
    products(last: 3, orderBy: [{price: ASC}]) { nodes { name @export(as: "names") } }
    updateProduct(by: {id: 4}, compute: {tags: "$names"}) { tags }
  }`)
  expect(data.updateProduct.tags).toEqual(['rope', 'oar', 'sail'])
})
