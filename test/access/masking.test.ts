import { expect, test } from 'vitest'
import { sharedGateway } from '../api/shared-gateway.ts'
import { raw } from './support.ts'

function leak() {
  throw new Error('select password from users')
}

const { gateway } = sharedGateway({
  extend(builder) {
    builder.queryField('broken', (t) => t.int({ resolve: leak }))
    builder.subscriptionType({ fields: (t) => ({ broken: t.int({ subscribe: leak, resolve: leak }) }) })
  },
})

test.each(['query', 'subscription'])(
  "what a %s's resolver throws goes to the log, not to the client",
  async (kind) => {
    const headers = { 'content-type': 'application/json' }
    const { body } = await raw(gateway.url, headers, [JSON.stringify({ query: `${kind} { broken }` })])
    expect(body).not.toContain('password')
    expect(body).toContain(gateway.logs.at(-1).errorId)
    expect(gateway.logs.at(-1).err.message).toContain('password')
  },
)

test("a request that cannot be read is the client's fault, and its reply has no internals", async () => {
  const post = (body, type = 'application/json') =>
    raw(gateway.url, { 'content-type': type, accept: 'application/graphql-response+json' }, [body])
  const get = (search) => raw(`${gateway.url}?query={__typename}&${search}`, {}, [], 'GET')
  const responses = [
    ...[
      '{',
      '[]',
      '7',
      '{"query": 7}',
      '{"query": "{"}',
      '{"query": "{ nothing }"}',
      '{"query": "{ ...A } fragment A on Query { ...A }"}',
    ].map((body) => post(body)),
    post('{"query": "{ __typename }", "operationName": {}}'),
    post('"', 'application/graphql'),
    ...['variables={', 'extensions={', 'variables=7'].map(get),
  ]
  for (const { status, body } of await Promise.all(responses)) {
    expect([status, body]).toEqual([
      400,
      expect.not.stringMatching(/INTERNAL|stack|originalError|node_modules|\.ts:/),
    ])
  }
})
