import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { decodeCursor, encodeCursor } from '../../src/graphql/arguments/cursor.ts'
import { idsOf, sharedGateway } from './shared-gateway.ts'

fc.configureGlobal({ seed: Number(process.env.PROPERTY_SEED ?? 1) })

const { db, gateway } = sharedGateway({
  ddl: `
    create table shelves (id int primary key);
    insert into shelves select generate_series(1, 150);
    create table books (id int primary key, title text, year int, shelf_id int references shelves);
    insert into books values (1, 'Alpha', 1990, 1), (2, 'beta', 2000, 1), (3, '100%', null, 1), (4, null, 2000, 2), (5, 'Gamma', 2010, null);
    create table points (id int primary key, a int, b int, c int not null);`,
})
const books = async (args) => idsOf((await gateway.data(`{ books(${args}) { nodes { id } } }`)).books.nodes)

test.each([
  ['{year: {eq: 2000}}', [2, 4]],
  ['{year: {neq: 2000}}', [1, 5]],
  ['{year: {gt: 1990, lte: 2000}}', [2, 4]],
  ['{year: {gte: 2000, lt: 2010}}', [2, 4]],
  ['{year: {in: [1990, 2010]}}', [1, 5]],
  ['{year: {in: []}}', []],
  ['{year: {notIn: [1990]}}', [2, 4, 5]],
  ['{year: {isNull: true}}', [3]],
  ['{title: {isNull: false}}', [1, 2, 3, 5]],
  ['{title: {like: "B%"}}', []],
  ['{title: {ilike: "B%"}}', [2]],
  ['{title: {like: "%\\\\%"}}', [3]],
  ['{or: [{id: {eq: 1}}, {and: [{year: {eq: 2000}}, {not: {id: {eq: 2}}}]}]}', [1, 4]],
  ['{year: {eq: null}, title: {}}', [1, 2, 3, 4, 5]],
])('where: %s finds %j', async (where, ids) => {
  expect(await books(`where: ${where}`)).toEqual(ids)
})

test('an in list may be longer than a statement has parameters', async () => {
  const ids = Array.from({ length: 70_000 }, (_, index) => index + 4)
  const data = await gateway.data('query ($ids: [Int!]) { books(where: {id: {in: $ids}}) { totalCount } }', {
    ids,
  })
  expect(data.books.totalCount).toBe(2)
})

test('nulls sort as the largest value, and the key breaks ties', async () => {
  expect(await books('orderBy: [{year: ASC}]')).toEqual([1, 2, 4, 5, 3])
  expect(await books('orderBy: [{year: DESC}]')).toEqual([3, 5, 2, 4, 1])
})

test('a page has 100 rows by default, and totalCount covers all pages', async () => {
  const { shelves } = await gateway.data(
    '{ shelves { totalCount nodes { id } pageInfo { hasNextPage hasPreviousPage } } }',
  )
  expect(shelves.nodes).toHaveLength(100)
  expect(shelves).toMatchObject({ totalCount: 150, pageInfo: { hasNextPage: true, hasPreviousPage: false } })
})

test('after and before together give the rows between', async () => {
  const { edges } = (await gateway.data('{ books { edges { cursor } } }')).books
  const between = `after: "${edges[0].cursor}", before: "${edges[4].cursor}"`
  expect(await books(between)).toEqual([2, 3, 4])
  expect(await books(`${between}, last: 2`)).toEqual([3, 4])
})

test('paging forwards or backwards through any order visits the rows as a sort does', async () => {
  const value = fc.integer({ min: 8, max: 10 })
  const row = fc.record({ a: fc.option(value, { freq: 3 }), b: fc.option(value, { freq: 3 }), c: value })
  const sorts = fc.uniqueArray(
    fc.tuple(fc.constantFrom('a', 'b', 'c', 'id'), fc.constantFrom('ASC', 'DESC')),
    { selector: ([column]) => column },
  )
  const query = `query ($orderBy: [PointOrderBy!], $first: Int, $after: String, $last: Int, $before: String) {
    points(orderBy: $orderBy, first: $first, after: $after, last: $last, before: $before) {
      nodes { id } pageInfo { startCursor endCursor hasNextPage hasPreviousPage }
    }
  }`
  const property = fc.asyncProperty(
    fc.array(row, { minLength: 4, maxLength: 11 }),
    sorts,
    fc.integer({ min: 1, max: 4 }),
    async (values, order, size) => {
      const rows = values.map((each, id) => ({ id, ...each }))
      await db.sql`delete from points`
      await db.sql`insert into points ${db.sql(rows)}`
      const compare = (x, y) =>
        order
          .map(([column, way]) => ((x[column] ?? 99) - (y[column] ?? 99)) * (way === 'ASC' ? 1 : -1))
          .find(Boolean) ?? 0
      const expected = idsOf(rows.toSorted(compare))
      const orderBy = order.map(([column, way]) => ({ [column]: way }))

      for (let start = 0, after; start < rows.length; start += size) {
        const { nodes, pageInfo } = (await gateway.data(query, { orderBy, first: size, after })).points
        expect(idsOf(nodes)).toEqual(expected.slice(start, start + size))
        expect(pageInfo).toMatchObject({
          hasPreviousPage: start > 0,
          hasNextPage: start + size < rows.length,
        })
        after = pageInfo.endCursor
      }
      for (let end = rows.length, before; end > 0; end -= size) {
        const { nodes, pageInfo } = (await gateway.data(query, { orderBy, last: size, before })).points
        expect(idsOf(nodes)).toEqual(expected.slice(Math.max(0, end - size), end))
        expect(pageInfo).toMatchObject({ hasPreviousPage: end > size, hasNextPage: end < rows.length })
        before = pageInfo.startCursor
      }
    },
  )
  await fc.assert(property, { numRuns: 30 })
})

test('a cursor gives back the values that it was made from', () => {
  const cell = fc.option(fc.string({ unit: 'grapheme' }).filter((text) => !text.includes('\0')))
  fc.assert(
    fc.property(fc.array(cell), (cells) => {
      expect(decodeCursor(encodeCursor('books:id', cells), 'books:id', cells.length, 'after')).toEqual(cells)
    }),
  )
})

test('anything else is refused as a cursor, naming the argument', () => {
  const packed = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')
  const notACell = fc.jsonValue().filter((value) => value !== null && typeof value !== 'string')
  const junk = fc.oneof(
    fc.string(),
    fc.jsonValue().map(packed),
    notACell.map((value) => packed(['books:id', value])),
  )
  fc.assert(
    fc.property(junk, (text) => {
      expect(() => decodeCursor(text, 'books:id', 1, 'after')).toThrow(/^after is not a cursor/)
    }),
  )
})

test.each([
  'first: -1',
  'first: 1, last: 1',
  'orderBy: [{year: ASC, title: ASC}]',
  'where: {title: {like: "Alph\\\\"}}',
  `orderBy: [{year: ASC}], after: "${encodeCursor('books:id', ['1'])}"`,
  `after: "${encodeCursor('books:id', ['one'])}"`,
])('books(%s) is bad input', async (args) => {
  expect((await gateway.send(`{ books(${args}) { nodes { id } } }`)).code).toBe('BAD_USER_INPUT')
})

test("each parent gets its own page of a relation, under each alias's arguments", async () => {
  const { shelves } = await gateway.data(`{ shelves(first: 3) { nodes {
    newest: books(orderBy: [{year: DESC}], where: {year: {isNull: false}}, first: 1) { totalCount nodes { id } pageInfo { hasNextPage } }
    tail: books(last: 2) { edges { node { id } } }
  } } }`)
  const summary = shelves.nodes.map(({ newest, tail }) => [
    idsOf(newest.nodes),
    newest.totalCount,
    newest.pageInfo.hasNextPage,
    tail.edges.map(({ node }) => node.id),
  ])
  expect(summary).toEqual([
    [[2], 2, true, [2, 3]],
    [[4], 1, false, [4]],
    [[], 0, false, []],
  ])
})

test('a relation costs one statement, however many parents it has', async ({ onTestFinished }) => {
  const { statements } = gateway.engine.database
  const compile = vi.spyOn(statements, 'compile')
  onTestFinished(() => compile.mockRestore())
  const { shelves } = await gateway.data(
    '{ shelves(first: 150) { nodes { books { nodes { shelf { id } } } } } }',
  )
  expect(shelves.nodes[1].books.nodes).toEqual([{ shelf: { id: 2 } }])
  expect(compile).toHaveBeenCalledTimes(3)
})
