import { integer, jsonb, pgTable } from 'drizzle-orm/pg-core'
import { createSchema, createYoga } from 'graphql-yoga'
import { useLocking } from 'lockgate'
import { describe, expect, onTestFinished, test } from 'vitest'
import { sharedGateway } from '../api/shared-gateway.ts'

const BIG = '9007199254740993'
const docs = pgTable('docs', {
  id: integer('id').primaryKey(),
  body: jsonb('body'),
  parts: jsonb('parts').array(),
})
const tags = pgTable('tags', { name: jsonb('name').primaryKey() })

/** Variables and replies stay text here, because the test's own JSON would round them. */
async function post(fetcher, url, query, variables = '{}', headers = {}) {
  const response = await fetcher(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: `{"query":${JSON.stringify(query)},"variables":${variables}}`,
  })
  return response.text()
}

describe('a number beyond 2^53', () => {
  const { db, gateway } = sharedGateway({
    ddl: `
      create table docs (id int primary key, body jsonb, parts jsonb[]);
      insert into docs select n, '{"kept": ${BIG}}', array['${BIG}', '"text"']::jsonb[] from generate_series(1, 2) n;
      create table tags (name jsonb primary key);
      insert into tags values ('[${BIG}]')`,
    drizzleSchema: { docs, tags },
    extend: (builder) =>
      builder.mutationField('merge', (t) =>
        t.boolean({
          args: { patch: t.arg({ type: 'JSON' }) },
          async resolve(_, { patch }, { tx }) {
            const doc = await tx.get(docs, { id: 1 })
            return Boolean(await tx.update(doc, { body: { ...doc.body, ...patch }, parts: doc.parts }))
          },
        }),
      ),
  })
  const send = (...request) => post(fetch, gateway.url, ...request)

  test('survives a resolver that reads a JSON column, adds an argument to it and writes it back', async () => {
    await send('mutation ($patch: JSON) { merge(patch: $patch) }', `{"patch": {"added": -${BIG}}}`)
    expect([...(await db.sql`select body::text, parts::text from docs where id = 1`)]).toEqual([
      { body: `{"kept": ${BIG}, "added": -${BIG}}`, parts: `{${BIG},"\\"text\\""}` },
    ])
  })

  test('is quoted as it was sent where it does not fit', async () => {
    const reply = await send('mutation ($id: ID!) { _rollback(id: $id) }', `{"id": ${BIG}}`)
    expect(JSON.parse(reply).errors[0].message).toContain(`got invalid value ${BIG};`)
  })

  test('is whole in the variables of a GET, and in a stream', async () => {
    const query = 'query ($body: JSON) { docs(where: {body: {eq: $body}}) { nodes { body } } }'
    const search = new URLSearchParams({ query, variables: `{"body": {"kept": ${BIG}}}` })
    for (const accept of ['application/json', 'text/event-stream', 'multipart/mixed']) {
      const response = await fetch(`${gateway.url}?${search}`, { headers: { accept } })
      expect(await response.text()).toContain(`{"kept":${BIG}}`)
    }
  })

  test("is whole in an error's key, in a trace and in _locks", async () => {
    const LOCK = 'mutation ($name: JSON!) { deleteTag(by: {name: $name}) { name } }'
    const missing = await send(LOCK, `{"name": ${BIG}}`, { 'lockgate-trace': '1' })
    expect(missing).toContain(`"key":{"name":${BIG}}`)
    expect(missing).toMatch(new RegExp(`"parameters":\\[[^\\]]*"${BIG}"`))
    const open = await gateway.begin()
    await send(LOCK, `{"name": [${BIG}]}`, { 'lockgate-transaction': open.id })
    const locks = await send('{ _locks { rows { key } } }')
    await open.rollback()
    expect(locks).toContain(`"key":{"name":[${BIG}]}`)
  })

  test("is whole in the reply of a user's own server", async () => {
    const schema = createSchema({
      typeDefs: 'scalar JSON type Query { body: JSON }',
      resolvers: { Query: { body: async (_, __, { tx }) => (await tx.get(docs, { id: 2 })).body } },
    })
    const yoga = createYoga({ schema, plugins: [useLocking({ databaseUrl: db.url })] })
    onTestFinished(() => yoga.dispose())
    expect(await post(yoga.fetch, gateway.url, '{ body }')).toBe(`{"data":{"body":{"kept":${BIG}}}}`)
  })
})
