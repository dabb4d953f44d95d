import { getIntrospectionQuery } from 'graphql'
import { beforeAll, expect, test } from 'vitest'
import { sendTwice } from '../access/support.ts'
import { sharedGateway } from '../api/shared-gateway.ts'
import { aliases, expectLimit, times } from './support.ts'

const { db, gateway } = sharedGateway()
beforeAll(
  () =>
    db.sql`insert into stocks (symbol, price, market_id) select 'S' || n, 1, 1 from generate_series(1, 1000) n`,
)

const nested = (levels, wrap, inner) => times(levels, () => wrap).reduce((text, each) => each(text), inner)
const fragments = (count, type, body) =>
  `${times(count, (n) => `fragment F${n} on ${type} { ${body(`...F${n + 1}`, n)} }`).join(' ')} fragment F${count} on ${type} { __typename }`
const FILTERED = 'query ($where: StockFilter) { stocks(where: $where) { totalCount } }'

test.each(
  Object.entries({
    'aliases of a field': `{ ${aliases(6000, '__typename')} }`,
    'aliases of a page': `{ ${aliases(101, 'stocks(first: 1000) { nodes { id } }')} }`,
    'aliases of a relation': `{ stocks(first: 1000) { nodes { ${aliases(1000, 'market { id }')} } } }`,
    'aliases of nodes and columns': `{ ${aliases(90, 'stocks(first: 1000) { ...Page }')} } fragment Page on StockConnection { ${aliases(26, 'nodes { id }')} }`,
    'nested pages': '{ markets(first: 1000) { nodes { stocks(first: 1000) { nodes { id } } } } }',
    'nested empty pages': `{ stocks(first: 1000) { nodes { market { ${aliases(500, 'stocks(first: 0) { pageInfo { hasNextPage } }')} } } } }`,
    'a cycle through shared rows': `{ stocks { nodes { ${nested(3, (inner) => `market { stocks { nodes { ${inner} } } }`, 'id')} } } }`,
    'many counts': `{ ${aliases(101, 'stocks { totalCount }')} }`,
    'fragments that multiply': `{ stock(by: {id: 1}) { ...F0 } } ${fragments(30, 'Stock', (next) => aliases(2, `market { stocks { nodes { ${next} } } }`))}`,
    'fragments that multiply in introspection': `{ __schema { types { ...F0 } } } ${fragments(40, '__Type', (next, n) => (n % 2 ? `ofType { ${next} }` : `${next} ${next}`))}`,
    'aliases in introspection': `{ __schema { types { ${aliases(40, 'fields { ...F }')} } } } fragment F on __Field { ${aliases(100, 'name')} }`,
    'one field repeated through fragments': `{ ${times(90, (n) => `...F${n}`).join(' ')} } ${times(90, (n) => `fragment F${n} on Query { ${'__typename '.repeat(50)} }`).join(' ')}`,
    'one field repeated with long arguments': `{ ${`stocks(where: {id: {in: [${'1 '.repeat(1000)}]}}) { totalCount } `.repeat(50)} }`,
    'one argument repeated': `{ stocks(${'first: 1 '.repeat(5000)}) { totalCount } }`,
  }),
)('the work of a request is bounded: %s', async (_, query) => {
  expectLimit(await sendTwice(gateway, query), 'rowsPerTransaction')
})

test('a mutation whose reply proves too large is rolled back', async () => {
  const cycle = nested(3, (inner) => `market { stocks { nodes { ${inner} } } }`, 'id')
  for (const selection of [cycle, `${aliases(2000, 'id')} market { ${aliases(2990, 'id')} __typename }`]) {
    const reply = await gateway.send(
      `mutation { a: updateStocks(where: {id: {gt: 0}}, set: {price: 7}) { ${selection} } }`,
    )
    expectLimit(reply, 'rowsPerTransaction')
    expect(reply.status).toBe('ROLLED_BACK')
  }
  expect(await db.sql`select from stocks where price = 7`).toHaveLength(0)
})

test('so is the depth of fields, fragments, arguments and variables', async () => {
  const replies = [
    [
      `{ stock(by: {id: 1}) { ${nested(7, (inner) => `market { stocks(first: 1) { nodes { ${inner} } } }`, 'id')} } }`,
    ],
    [`{ ...F0 } ${fragments(3000, 'Query', (next) => next)}`],
    [`{ stocks(where: ${'{not: '.repeat(5000)}{}${'}'.repeat(5000)}) { totalCount } }`],
    [FILTERED, { where: nested(1000, (not) => ({ not }), {}) }],
  ]
  await gateway.data(FILTERED)
  for (const [query, variables] of replies) expectLimit(await gateway.send(query, variables), 'depth')
  const where = nested(190, (not) => ({ not }), { id: { eq: 1 } })
  expect((await gateway.data(FILTERED, { where })).stocks.totalCount).toBe(1)
})

test('a filter cannot have more terms than PostgreSQL takes, but a list for in is one term', async () => {
  const or = (count) => ({ where: { or: times(count, (id) => ({ id: { eq: id } })) } })
  expectLimit(await gateway.send(FILTERED, or(70_000)), 'rowsPerTransaction')
  expect((await gateway.data(FILTERED, or(1001))).stocks.totalCount).toBe(1000)
  const where = { id: { in: times(100_000, (n) => -n + 5) } }
  expect((await gateway.data(FILTERED, { where })).stocks.totalCount).toBe(5)
})

test('aliases cannot multiply a large variable', async () => {
  const lists = `query ($text: String) { ${aliases(500, 'stocks(first: 1, where: {symbol: {eq: $text}}) { nodes { id } }')} }`
  expectLimit(await gateway.send(lists, { text: 'x'.repeat(100_000) }), 'bodyBytes')
  const locks = `mutation ($keys: [StockKey!]) { ${aliases(1000, 'lockAll(rows: {stocks: $keys}) { __typename }')} }`
  expectLimit(await sendTwice(gateway, locks, { keys: times(1000, (id) => ({ id })) }), 'rowsPerTransaction')
})

test('an order that repeats its columns is the order of their first mentions', async () => {
  const orderBy = [
    ...times(60_000, () => ({ id: 'ASC' })),
    ...times(60_000, () => ({ price: 'DESC' })),
    { id: 'DESC' },
  ]
  const query = 'query ($orderBy: [StockOrderBy!]) { stocks(first: 1, orderBy: $orderBy) { nodes { id } } }'
  expect((await gateway.data(query, { orderBy })).stocks.nodes).toEqual([{ id: 1 }])
})

test('a reply too long for a string is an error, and the gateway goes on', async () => {
  const query = `query ($id: Int!) { job(by: {id: $id}) { ${aliases(540, 'task')} } }`
  await db.sql`insert into jobs (id, task) values (1000, repeat('x', 1000000))`
  await gateway.data(query, { id: 0 })
  expectLimit(await gateway.send(query, { id: 1000 }), 'rowsPerTransaction')
})

test("GraphiQL's introspection query passes", async () => {
  const all = {
    specifiedByUrl: true,
    directiveIsRepeatable: true,
    schemaDescription: true,
    inputValueDeprecation: true,
    oneOf: true,
  }
  expect((await gateway.data(getIntrospectionQuery(all))).__schema.types).toContainEqual(
    expect.objectContaining({ name: 'Stock' }),
  )
})
