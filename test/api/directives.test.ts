import { expect, test } from 'vitest'
import { extensionsOf, sharedGateway } from './shared-gateway.ts'

const { db, gateway } = sharedGateway({ lockManager: 'pessimistic' })
const acme = 'stock(by: {id: 1})'

test.each([
  [`query { ${acme} @lock { id } }`, 'TRANSACTION_REQUIRED'],
  [`query @lock(mode: READ) { ${acme} { id } }`, 'TRANSACTION_REQUIRED'],
  [`query { ${acme} { ...F } } fragment F on Stock { market @lock { id } }`, 'TRANSACTION_REQUIRED'],
  [`mutation @lock { ${acme} { id } }`, 'UNSUPPORTED_LOCK'],
  [`mutation { ${acme} { price @lock } }`, 'UNSUPPORTED_LOCK'],
  [`mutation { ${acme} { __typename @lock } }`, 'UNSUPPORTED_LOCK'],
  ['mutation { stocks { nodes @lock { id } } }', 'UNSUPPORTED_LOCK'],
  [`mutation { ${acme} @lock(skipLocked: true) { id } }`, 'UNSUPPORTED_LOCK'],
  ['mutation { stocks @lock(mode: NONE, skipLocked: true) { nodes { id } } }', 'UNSUPPORTED_LOCK'],
  ['mutation @lock(skipLocked: true) { stocks { nodes { id } } }', 'UNSUPPORTED_LOCK'],
  [`mutation { ${acme} @lock(timeout: -2) { id } }`, 'BAD_USER_INPUT'],
  [
    'mutation { stocks @lock(skipLocked: true) { totalCount } stocks @lock(skipLocked: false) { totalCount } }',
    'BAD_USER_INPUT',
  ],
])('%s is refused with %s', async (operation, code) => {
  expect(extensionsOf(await gateway.send(operation))).toEqual({ code, retryable: false })
})

test("a field's lock covers its own rows, and an operation's covers relations too", async () => {
  const selection = '{ _lockMode market { _lockMode } }'
  expect((await gateway.data(`mutation { ${acme} @lock ${selection} }`)).stock).toEqual({
    _lockMode: 'WRITE',
    market: { _lockMode: 'NONE' },
  })
  expect((await gateway.data(`mutation @lock(mode: READ) { ${acme} ${selection} }`)).stock).toEqual({
    _lockMode: 'READ',
    market: { _lockMode: 'READ' },
  })
  expect((await gateway.data(`{ ${acme} ${selection} }`)).stock._lockMode).toBe('NONE')
})

test('two selections of one field take the higher level and the shorter wait', async () => {
  const merged = `mutation { ${acme} @lock(mode: READ, timeout: 0) { id } ... on Mutation { ${acme} @lock(mode: WRITE, timeout: -1) { _lockMode } } }`
  expect((await gateway.data(merged)).stock).toEqual({ id: 1, _lockMode: 'WRITE' })
  await db.rival('select from stocks where id = 1 for update')
  expect((await gateway.send(merged)).code).toBe('LOCK_TIMEOUT')
})

test('aliases of one field keep their own locks', async () => {
  const data = await gateway.data(
    `mutation { a: ${acme} @lock(mode: READ) { _lockMode } b: stock(by: {id: 2}) { _lockMode } }`,
  )
  expect(data).toEqual({ a: { _lockMode: 'READ' }, b: { _lockMode: 'NONE' } })
})

test('one document follows its variables from request to request', async () => {
  const document = `
    mutation ($mode: LockMode, $locked: Boolean!, $bare: Boolean = false) {
      ${acme} { _lockMode ...Market @skip(if: $bare) }
      ...Locked @include(if: $locked)
    }
    fragment Locked on Mutation { ${acme} @lock(mode: $mode) { id } }
    fragment Market on Stock { venue: market @lock(mode: $mode) { _lockMode } }`
  const run = async (variables) => (await gateway.data(document, variables)).stock
  expect(await run({ mode: 'READ', locked: true })).toEqual({
    id: 1,
    _lockMode: 'READ',
    venue: { _lockMode: 'READ' },
  })
  expect(await run({ mode: 'WRITE', locked: true })).toEqual({
    id: 1,
    _lockMode: 'WRITE',
    venue: { _lockMode: 'WRITE' },
  })
  expect(await run({ mode: 'READ', locked: false })).toEqual({
    _lockMode: 'NONE',
    venue: { _lockMode: 'READ' },
  })
  expect(await run({ locked: true, bare: true })).toEqual({ id: 1, _lockMode: 'WRITE' })
})

test('a skipped write neither runs nor waits for its row', async () => {
  await db.rival('select from jobs where id = 1 for update')
  const mutation =
    'mutation ($skip: Boolean!) @lock(timeout: 0) { __typename deleteJob(by: {id: 1}) @skip(if: $skip) { id } }'
  expect(await gateway.data(mutation, { skip: true })).toEqual({ __typename: 'Mutation' })
  expect((await gateway.send(mutation, { skip: false })).code).toBe('LOCK_TIMEOUT')
})

test('a relation that is read again is fresh, and is locked by the later read', async () => {
  const data = await gateway.data(`mutation {
    before: ${acme} { market { name _lockMode } }
    updateMarket(by: {id: 1}, set: {name: "Renamed"}) { id }
    after: ${acme} { market @lock { name _lockMode } }
  }`)
  expect(data.before.market).toEqual({ name: 'Northern Exchange', _lockMode: 'NONE' })
  expect(data.after.market).toEqual({ name: 'Renamed', _lockMode: 'WRITE' })
})
