import { expect, test } from 'vitest'
import { setUp } from '../support/gateway.ts'
import { expectError, ids, setUpShop } from './shop.ts'

test('filters follow relations to one row and to many', async () => {
  const { gateway } = await setUpShop()
  for (const [list, where, expected] of [
    ['products', '{maker: {name: {eq: "Apex"}}}', [2, 3]],
    ['products', '{not: {maker: {name: {eq: "Apex"}}}}', [1, 4]],
    ['products', '{makerByMakerId: {parent: {_expr: "parent.name is null"}}}', [2, 3]],
    ['makers', '{products: {some: {stock: {eq: 0}}}}', [2]],
    ['makers', '{products: {none: {stock: {eq: 0}}}}', [1, 3]],
    ['makers', '{products: {every: {views: {gt: 0}}}}', [1, 3]],
    ['makers', '{products: {some: {}, none: {or: [{id: {eq: 3}}, {id: {eq: 9}}]}}}', [1]],
    ['makers', '{products: {none: {}}}', [3]],
    ['makers', '{products: {some: {lines: {some: {product: {maker: {id: {eq: 2}}}}}}}}', [2]],
    ['makers', '{makers: {some: {makers: {some: {name: {eq: "Idle"}}}}}}', [1]],
    ['makers', '{products: {none: {name: {eq: null}}}, parent: {}}', [1, 2, 3]],
  ]) {
    const data = await gateway.data(`{ ${list}(where: ${where}) { nodes { id } totalCount } }`)
    expect([ids(data[list]), data[list].totalCount], where).toEqual([expected, expected.length])
  }
})

test('in a guard, an empty or null filter through a relation is an error', async () => {
  const { gateway } = await setUpShop()
  for (const where of [
    '{parent: {}}',
    '{products: {}}',
    '{products: {every: {}}}',
    '{products: {none: {name: {eq: null}}}}',
    '{products: {some: null}}',
    '{_expr: null}',
  ])
    expectError(
      await gateway.send(`mutation { deleteMakers(where: ${where}) { id } }`),
      'BAD_USER_INPUT',
      /is (empty|null)/,
    )
  expect(await gateway.data('mutation { deleteMakers(where: {products: {none: {}}}) { id } }')).toEqual({
    deleteMakers: [{ id: 3 }],
  })
})

test('a filter locks nothing that it only looks at', async () => {
  const { gateway, db } = await setUpShop({ lockManager: 'pessimistic' })
  const tx = await gateway.begin()
  await tx.data(
    'mutation { products(where: {maker: {id: {eq: 1}}}, orderBy: [{maker: {name: ASC}}]) @lock { nodes { id } } }',
  )
  expect([
    await db.lockOn('products where id = 1'),
    await db.lockOn('products where id > 1'),
    await db.lockOn('makers'),
  ]).toEqual(['exclusive', 'free', 'free'])
})

test.each(['query', 'mutation @lock(mode: WRITE)'])(
  'in a %s, an order through relations pages both ways',
  async (operation) => {
    const { gateway } = await setUpShop({ lockManager: 'pessimistic' })
    for (const [orderBy, expected] of [
      ['[{maker: {name: ASC}}, {price: DESC}]', [3, 2, 1, 4]],
      ['[{maker: {parent: {name: DESC}}}]', [1, 4, 2, 3]],
    ]) {
      for (const [size, cursor, end, order] of [
        ['first', 'after', 'endCursor', expected],
        ['last', 'before', 'startCursor', expected.toReversed()],
      ]) {
        const [seen, at] = [[], [null]]
        for (const _ of expected) {
          const { products } = await gateway.data(
            `${operation.replace(/^\w+/, '$&($at: String)')} { products(orderBy: ${orderBy}, ${size}: 1, ${cursor}: $at) { nodes { id } pageInfo { ${end} } } }`,
            { at: at.at(-1) },
          )
          seen.push(...ids(products))
          at.push(products.pageInfo[end])
        }
        expect(seen).toEqual(order)
      }
    }
  },
)

test('offset skips rows, and locks none of those', async () => {
  const { gateway, db } = await setUpShop({
    lockManager: 'pessimistic',
    ddl: 'create view names as select name from products',
  })
  const page = 'nodes { name } pageInfo { hasNextPage hasPreviousPage }'
  const shape = ({ nodes, pageInfo }) => [
    nodes.map(({ name }) => name).join(),
    pageInfo.hasPreviousPage,
    pageInfo.hasNextPage,
  ]
  for (const list of ['products', 'names']) {
    const ask = async (args) =>
      shape((await gateway.data(`{ ${list}(orderBy: [{name: ASC}], ${args}) { ${page} } }`))[list])
    expect(await ask('offset: 0, first: 2')).toEqual(['knot,oar', false, true])
    expect(await ask('offset: 1, first: 2')).toEqual(['oar,rope', true, true])
    expect(await ask('offset: 2, first: 2')).toEqual(['rope,sail', true, false])
    expect(await ask('offset: 1, last: 3')).toEqual(['knot,oar,rope', false, true])
  }
  expectError(await gateway.send('{ products(offset: -1) { totalCount } }'), 'BAD_USER_INPUT', 'negative')
  const tx = await gateway.begin()
  expect(
    ids((await tx.data('mutation { products(offset: 2, first: 1) @lock { nodes { id } } }')).products),
  ).toEqual([3])
  expect([await db.lockOn('products where id = 3'), await db.lockOn('products where id <> 3')]).toEqual([
    'exclusive',
    'free',
  ])
})

test('aggregates are exact, over all the rows that match, and for each parent', async () => {
  const { gateway } = await setUpShop()
  const data = await gateway.data(`{
    products(first: 1, where: {id: {lt: 4}}) { nodes { id } aggregate {
      count sum { price views stock weight } avg { weight stock } min { name size updatedAt } max { price views }
    } }
    makers { nodes { products { totalCount total: aggregate { sum { price } } } } }
  }`)
  expect(data.products.aggregate).toEqual({
    count: 3,
    sum: { price: '122.49', views: '9007199254740995', stock: '13', weight: 2 },
    avg: { weight: 1, stock: '4.3333333333333333' },
    min: { name: 'oar', size: 'small', updatedAt: null },
    max: { price: '99.99', views: '9007199254740993' },
  })
  expect(data.makers.nodes.map(({ products }) => [products.totalCount, products.total.sum.price])).toEqual([
    [1, '2.50'],
    [2, '119.99'],
    [0, null],
  ])
})

test('new names give way to those of tables, columns and a program of its own', async () => {
  const { gateway } = await setUp({
    ddl: `create table expressions (id int primary key, "and" int); create table eaches (id int primary key);
      create table "not" (id int primary key); create table items (id int primary key, not_id int references "not");
      create table item_aggregates (id int primary key)`,
    extend(builder) {
      builder.objectType(builder.objectRef('Computed'), {
        fields: (t) => ({ own: t.int({ resolve: () => 1 }) }),
      })
      builder.queryField('_computed', (t) => t.int({ resolve: () => 7 }))
    },
  })
  const fieldsOf = (name) => Object.keys(gateway.schema.getType(name).getFields())
  expect(fieldsOf('Expression')).toContain('id')
  expect(String(gateway.schema.getDirective('check').args[0].type)).toBe('Expression_!')
  expect([fieldsOf('Computed'), fieldsOf('ItemAggregate_')]).toEqual([
    ['own'],
    ['count', 'sum', 'avg', 'min', 'max'],
  ])
  expect(fieldsOf('ItemFilter')).toEqual(expect.arrayContaining(['not', 'not_']))
  expect(
    await gateway.data(`mutation($id: Int! = 0) { each(by: {id: 1}) { id } each_(of: {id: [1]}) { createExpression(input: {id: $id, and: 2}) { id } }
      expressions(where: {_expr: "\\"and\\" = 2"}) { totalCount } _computed_ { int(of: "1") } }`),
  ).toEqual({
    each: null,
    each_: [{ createExpression: { id: 1 } }],
    expressions: { totalCount: 1 },
    _computed_: { int: 1 },
  })
})
