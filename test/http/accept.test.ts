import { createSchema, createYoga } from 'graphql-yoga'
import { useLocking } from 'lockgate'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { fresh } from '../access/support.ts'
import { sharedGateway } from '../api/shared-gateway.ts'

const JSON_TYPE = 'application/json'
const STRICT = 'application/graphql-response+json'
const BUMP = 'mutation { updateCounter(by: {id: 1}, increment: {n: 1}) { n } }'

const bump = (tx) => tx.db.execute('update counters set n = n + 1')
const unsendable = async (_, __, { tx }) => {
  await bump(tx)
  const value = {}
  return Object.assign(value, { value })
}

const { db, gateway } = sharedGateway({
  ddl: 'create table counters (id int primary key, n int not null, note jsonb); insert into counters values (1, 0)',
  extend: (builder) =>
    builder.mutationField('unsendable', (t) => t.field({ type: 'JSON', resolve: unsendable })),
})

function ownServer(...plugins) {
  const schema = createSchema({
    typeDefs: 'scalar JSON type Query { n: Int } type Mutation { bump: Boolean, unsendable: JSON }',
    resolvers: { Mutation: { bump: (_, __, { tx }) => bump(tx).then(Boolean), unsendable } },
  })
  const locking = useLocking({ databaseUrl: db.url, logger: { info() {}, warn() {}, error() {} } })
  return createYoga({ schema, logging: false, plugins: [...plugins, locking] })
}

let own
beforeAll(async () => {
  own = ownServer()
  await gateway.data(BUMP)
})
afterAll(() => own.dispose())

/** Sends a mutation, and says how many writes it committed. */
async function post(fetcher, query, accept) {
  const count = async () => (await db.sql`select n from counters`)[0].n
  const before = await count()
  const response = await fetcher(gateway.url, {
    method: 'POST',
    headers: { 'content-type': JSON_TYPE, accept },
    body: JSON.stringify({ query }),
  })
  const body = await response.text()
  const type = response.headers.get('content-type')?.split(';')[0]
  return { status: response.status, type, body, writes: (await count()) - before }
}

describe.each([
  ['an operation that is new to the gateway', (accept) => post(fetch, fresh(BUMP), accept)],
  ['an operation that the gateway knows', (accept) => post(fetch, BUMP, accept)],
  ['a mutation under useLocking', (accept) => post(own.fetch, 'mutation { bump }', accept)],
])('%s', (_, send) => {
  test.each([
    'text/plain',
    'text/html',
    'image/*',
    'json',
    'application/graphql+json',
    'application/json; charset=iso-8859-1',
    'application/json;q=0',
    '*/*;q=0.0',
    'text/plain; note="a, application/json, b"',
  ])('does not run if it accepts only %s', async (accept) => {
    const { status, body, writes } = await send(accept)
    expect([status, writes]).toEqual([406, 0])
    expect(JSON.parse(body).errors).toEqual([
      {
        message: expect.stringContaining('Accept: application/json'),
        extensions: { code: 'BAD_USER_INPUT', retryable: false },
      },
    ])
  })

  test.each([
    ['', JSON_TYPE],
    ['*/*', JSON_TYPE],
    ['application/*', JSON_TYPE],
    ['application/json; charset="utf-8"', JSON_TYPE],
    ['Application/JSON ; Charset=UTF8', JSON_TYPE],
    ['text/html, *; q=.2, */*; q=.2', JSON_TYPE],
    [`${JSON_TYPE}, ${STRICT}`, JSON_TYPE],
    [`${STRICT}, ${JSON_TYPE}`, STRICT],
    [`${JSON_TYPE};q=0.5, ${STRICT};charset="UTF-8"`, STRICT],
    [`*/*, ${JSON_TYPE};q=0`, STRICT],
    [`multipart/mixed;deferSpec=20220824, text/event-stream, ${JSON_TYPE};q=0.9`, JSON_TYPE],
    ['text/event-stream', 'text/event-stream'],
    ['text/*; charset="utf-8"', 'text/event-stream'],
    [`text/event-stream, ${JSON_TYPE};q=0`, 'text/event-stream'],
    ['multipart/mixed; boundary="-"', 'multipart/mixed'],
    ['multipart/mixed; charset="utf-8"', 'multipart/mixed'],
    [`multipart/mixed, ${JSON_TYPE};q=0`, 'multipart/mixed'],
  ])('that accepts "%s" is answered as %s', async (accept, type) => {
    const body = expect.stringContaining('"status":"COMMITTED"')
    expect(await send(accept)).toEqual({ status: 200, type, body, writes: 1 })
  })
})

test("useLocking leaves a media type to the server's own plugin for it", async () => {
  const asText = (result) => new Response(result.extensions.transaction.status)
  const yoga = ownServer({
    onResultProcess({ request, setResultProcessor }) {
      if (request.headers.get('accept').startsWith('text/plain')) setResultProcessor(asText, 'text/plain')
    },
  })
  onTestFinished(() => yoga.dispose())
  for (const accept of ['text/plain', 'text/plain, */*'])
    expect(await post(yoga.fetch, 'mutation { bump }', accept)).toMatchObject({
      body: 'COMMITTED',
      writes: 1,
    })
  expect(await post(yoga.fetch, 'mutation { bump }', 'text/csv')).toMatchObject({ status: 406, writes: 0 })
})

test.each([JSON_TYPE, 'text/event-stream', 'multipart/mixed'])(
  'a reply that cannot be written as JSON still says, as %s, that its mutation committed',
  async (accept) => {
    for (const fetcher of [fetch, own.fetch]) {
      const { status, body, writes } = await post(fetcher, 'mutation { unsendable }', accept)
      expect([status, writes]).toEqual([200, 1])
      expect(body).toMatch(/Do not repeat.*"status":"COMMITTED"/)
    }
    expect(gateway.logs.at(-1).err.message).toContain('circular')
  },
)
