import { expect, test } from 'vitest'
import { idsOf } from '../api/shared-gateway.ts'
import { sharedNotes } from './notes.ts'
import { bearer, sendTwice } from './support.ts'

const { db, gateway, role, one, two, narrow } = sharedNotes({ lockManager: 'mixed', pool: { size: 4 } })
const ask = (query, headers = one, variables = {}) => sendTwice(gateway, query, variables, headers)
const SEEDED = 'where: {id: {lt: 4}}'

test('policies decide what lists, counts, relations and tx.db see', async () => {
  const { data } = await ask(`{
    notes(${SEEDED}) { totalCount nodes { id } }
    page: notes(first: 1, where: {id: {lt: 3}}) { pageInfo { hasNextPage } }
    folder(by: {id: 1}) { notes { totalCount nodes { id } } }
    pins { nodes { note { id } } }
    titles
  }`)
  const visible = { totalCount: 2, nodes: [{ id: 1 }, { id: 3 }] }
  expect(data).toEqual({
    notes: visible,
    page: { pageInfo: { hasNextPage: false } },
    folder: { notes: visible },
    pins: { nodes: [{ note: { id: 1 } }, { note: null }, { note: { id: 3 } }] },
    titles: ['own', 'shared'],
  })
  expect((await ask('mutation { titlesAfterSavepoint }', two)).data.titlesAfterSavepoint).toEqual([
    'hidden',
    'shared',
  ])
})

test('policies decide what a write may reach, and leave', async () => {
  const { data } = await ask(`mutation { updateNotes(${SEEDED}, set: {stars: 0}, expectCount: 1) { id } }`)
  expect(idsOf(data.updateNotes)).toEqual([1])
  for (const field of [
    'createNote(input: {id: 9, owner: "two"})',
    'updateNote(by: {id: 1}, set: {owner: "two"})',
    'upsertNote(by: {id: 2}, create: {id: 2}, set: {stars: 9})',
  ]) {
    const reply = await ask(`mutation { ${field} { id } }`)
    expect([reply.code, reply.status]).toEqual(['FORBIDDEN', 'ROLLED_BACK'])
  }
})

test.each([
  '{ folder(by: {id: 1}) { notes { nodes { id } } } }',
  '{ notes { totalCount } }',
  '{ titles }',
  '{ salaries { nodes { amount } } }',
  '{ salaries(where: {amount: {gt: 1}}) { totalCount } }',
  '{ salaries(orderBy: [{amount: ASC}]) { nodes { id } } }',
  'mutation { createFolder(input: {id: 2}) { id } }',
  'mutation { deleteFolder(by: {id: 1}) { id } }',
  'mutation { lockFolder(by: {id: 1}, mode: PESSIMISTIC_WRITE) { id } }',
  'mutation { folder(by: {id: 1}) @lock(mode: READ) { id } }',
])('a role without the grant cannot %s', async (query) => {
  expect((await ask(query, narrow)).code).toBe('FORBIDDEN')
})

test('grants on columns serve queries, and mutations once they cover the version', async () => {
  expect((await ask('{ salaries { nodes { name } } }', narrow)).data.salaries.nodes).toEqual([
    { name: 'first' },
  ])
  const update = (set) => ask(`mutation { updateSalary(by: {id: 1}, set: ${set}) { name } }`, narrow)
  expect((await update('{name: "first"}')).code).toBe('FORBIDDEN')
  await db.sql.unsafe(`grant select (xmin) on salaries to ${role.narrow}`)
  expect((await update('{name: "first"}')).status).toBe('COMMITTED')
  expect((await update('{amount: 1}')).code).toBe('FORBIDDEN')
})

test.each([
  'note(by: {id: $id}) { _version }',
  'note(by: {id: $id}) @lock(mode: PESSIMISTIC_WRITE, timeout: 0) { id }',
  'note(by: {id: $id}, expectVersion: 1) { id }',
  'lockNote(by: {id: $id}, timeout: 0, require: {stars: {gt: 5}}) { id }',
  'lockNote(by: {id: $id}, expectVersion: 1) { id }',
  'lockAll(rows: {notes: [{id: 1}, {id: $id}]}) { notes { id } }',
  'updateNote(by: {id: $id}, set: {stars: 1}) { id }',
  'updateNote(by: {id: $id}, set: {stars: 1}, require: {stars: {gt: 5}}) { id }',
  'updateNote(by: {id: $id}, set: {stars: 1}, expectVersion: 1) { id }',
  'deleteNote(by: {id: $id}, require: {stars: {eq: 0}}) { id }',
  'deleteNote(by: {id: $id}, expectVersion: 1) { id }',
  'updateNotes(where: {id: {eq: $id}}, set: {stars: 1}, expectCount: 1) { id }',
  'deleteNotes(where: {id: {eq: $id}}) { id }',
])('a hidden row, even a locked one, is answered as a missing one: %s', async (field) => {
  await db.rival('select from notes where id = 2 for update')
  const query = `mutation ($id: Int!) { ${field} }`
  for (const keyed of [false, true]) {
    const answer = async (id) => {
      const headers = keyed ? { ...one, 'idempotency-key': `${id} ${field}` } : one
      return JSON.stringify(await ask(query, headers, { id }))
    }
    const [hidden, missing] = [await answer(2), await answer(777)]
    expect(hidden).toBe(missing.replaceAll('777', '2'))
    expect(hidden).not.toMatch(/FORBIDDEN|INTERNAL_ERROR|BAD_USER_INPUT|GRAPHQL_/)
  }
})

test('a constraint names itself, and quotes nothing of the row in its way', async () => {
  const reply = await ask('mutation { createNote(input: {id: 9, title: "hidden"}) { id } }')
  expect(reply.code).toBe('CONSTRAINT_VIOLATION')
  expect(JSON.stringify(reply)).not.toMatch(/hidden|two/)
})

test('a deferred trigger runs as the caller, however the transaction commits', async () => {
  const create = 'mutation ($id: Int!) { createNote(input: {id: $id}) { id } }'
  await gateway.data(create, { id: 10 }, one)
  await gateway.data(create, { id: 11 }, one)
  await gateway.data(create, { id: 12 }, { ...one, 'idempotency-key': 'deferred' })
  const open = await gateway.begin('', one)
  await open.data(create, { id: 13 })
  await open.commit()
  expect([...(await db.sql`select * from audit order by note`)]).toEqual(
    [10, 11, 12, 13].map((note) => ({ note, role: role.member, caller: 'one' })),
  )
})

test('callers that share connections see their own rows, and leave nothing on them', async () => {
  const queries = [
    `{ notes(${SEEDED}) { nodes { id } } }`,
    `mutation @lock(timeout: 5000) { notes(${SEEDED}) { nodes { id } } }`,
  ]
  await Promise.all(
    Array.from({ length: 40 }, async (_, index) => {
      const [headers, ids] = index % 3 ? [one, [1, 3]] : [two, [2, 3]]
      expect(idsOf((await gateway.data(queries[index % 2], {}, headers)).notes.nodes)).toEqual(ids)
      await gateway.send('mutation { deleteNote(by: {id: 777}) { id } }', {}, headers)
    }),
  )
  const connections = await Promise.all([1, 2, 3, 4].map(() => gateway.engine.database.sql.reserve()))
  const left = await Promise.all(
    connections.map((sql) =>
      sql`select current_setting('role') as role, current_setting('lock_timeout') as timeout,
        coalesce(current_setting('request.jwt.claims', true), '') as claims`.finally(() => sql.release()),
    ),
  )
  expect(left.flat()).toEqual(Array(4).fill({ role: 'none', timeout: '0', claims: '' }))
})

test('an open transaction answers only to its caller, whose token may be renewed', async () => {
  const { id } = await gateway.begin('', one)
  const commit = (headers, as = id) =>
    ask('mutation { commitTransaction }', { ...headers, 'lockgate-transaction': as })
  const unknown = await commit(two, id.replace(/\..*/, `.${'0'.repeat(32)}`))
  expect(unknown.code).toBe('TRANSACTION_NOT_FOUND')
  expect(await commit(two)).toEqual(unknown)
  expect(await commit(await bearer({ role: role.narrow, sub: 'one' }))).toEqual(unknown)
  const renewed = { ...(await bearer({ role: role.member, sub: 'one', iat: 1 })), 'lockgate-transaction': id }
  expect((await gateway.send('mutation { commitTransaction }', {}, renewed)).status).toBe('COMMITTED')
})

test("an idempotency key never replays another caller's reply", async () => {
  const send = (headers) =>
    gateway.send(
      `mutation { notes(${SEEDED}) { nodes { id } } }`,
      {},
      { ...headers, 'idempotency-key': 'same' },
    )
  const replies = [await send(one), await send(two), await send(one)]
  expect(replies.map(({ data }) => idsOf(data.notes.nodes))).toEqual([
    [1, 3],
    [2, 3],
    [1, 3],
  ])
  expect(replies.map(({ response }) => response.headers.has('idempotent-replayed'))).toEqual([
    false,
    false,
    true,
  ])
})
