import { createSchema, createYoga } from 'graphql-yoga'
import { createGateway, useLocking } from 'lockgate'
import { expect, onTestFinished, test } from 'vitest'
import { items, rivalWrite, shop } from '../locking/support.ts'
import { createDatabase } from '../support/database.ts'
import { client } from '../support/gateway.ts'

const logger = { info() {}, warn() {}, error() {} }

async function shopDatabase() {
  const db = await createDatabase(shop())
  onTestFinished(async () => {
    await db.endRivals()
    await db.drop()
  })
  return db
}

async function post(yoga, query) {
  const request = {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ query }),
  }
  return (await yoga.fetch('http://localhost/graphql', request)).json()
}

test('createGateway serves the tables of its Drizzle schema until it is closed', async () => {
  const db = await shopDatabase()
  const gateway = await createGateway({ databaseUrl: db.url, drizzleSchema: { items }, logger })
  onTestFinished(gateway.close)
  const http = client(await gateway.listen(0))

  await gateway.transaction((tx) => tx.insert(items, { id: 7 }))
  expect((await post(gateway.yoga, '{ item(by: {id: 7}) { price } }')).data).toEqual({ item: { price: 10 } })
  expect((await http.send('{ shelves { totalCount } }')).errors[0].message).toContain('Cannot query field')
  await (await http.begin()).data('mutation { deleteItem(by: {id: 7}) { id } }')
  await gateway.close()

  expect(await db.lockOn('items where id = 7')).toBe('free')
  expect(await db.sql`select from items where id = 7`).toHaveLength(1)
  await expect(gateway.transaction(() => {})).rejects.toThrow('closed')
})

function plainServer(db, wrap = (schema) => schema) {
  const addOne = async (_, { id }, { tx }) => {
    const row = await tx.get(items, { id })
    return (await tx.update(row, { price: row.price + 1 })).price
  }
  const schema = createSchema({
    typeDefs: 'type Query { user: String, addOne(id: Int!): Int } type Mutation { addOne(id: Int!): Int }',
    resolvers: { Query: { user: (_, __, { user }) => user, addOne }, Mutation: { addOne } },
  })
  const plugins = [useLocking({ databaseUrl: db.url, lockManager: 'pessimistic', logger })]
  const yoga = createYoga({ schema: wrap(schema), context: { user: 'clerk' }, plugins })
  onTestFinished(() => yoga.dispose())
  return yoga
}

test.each([
  ['a schema', undefined],
  ['a promise of one', async (schema) => schema],
  ['a function that gives one', (schema) => () => schema],
])("useLocking gives a client's @lock to the resolvers of %s", async (_, wrap) => {
  const db = await shopDatabase()
  const yoga = plainServer(db, wrap)
  const rival = await db.rival(rivalWrite(1))

  const refused = await post(yoga, 'mutation { addOne(id: 1) @lock(timeout: 0) }')
  expect(refused.errors[0].extensions.code).toBe('LOCK_TIMEOUT')
  const waiting = post(yoga, 'mutation { addOne(id: 1) @lock }')
  await db.untilBlocked()
  await rival.commit()
  expect((await waiting).data).toEqual({ addOne: 111 })
})

test("useLocking keeps the server's context, and lets no query write", async () => {
  const yoga = plainServer(await shopDatabase())
  expect((await post(yoga, '{ user }')).data).toEqual({ user: 'clerk' })
  expect((await post(yoga, '{ addOne(id: 1) }')).errors[0].extensions.code).toBe('TRANSACTION_REQUIRED')
})

test('useLocking refuses the keys that are up to the server', () => {
  expect(() => useLocking({ port: 4000 })).toThrow('no use for "port"')
})
