import { expect, test } from 'vitest'
import { idsOf } from '../api/shared-gateway.ts'
import { sharedNotes } from './notes.ts'
import { sendTwice } from './support.ts'

const { db, gateway, one } = sharedNotes({ lockManager: 'mixed' })
const ask = (fields) => sendTwice(gateway, `mutation { ${fields} }`, {}, one)
const versionOfShared = async () =>
  (await gateway.data('{ note(by: {id: 3}) { _version } }', {}, one)).note._version

test.each([
  'note(by: {id: 3}) @lock(mode: PESSIMISTIC_WRITE) { id }',
  'note(by: {title: "shared"}) @lock(mode: READ) { id }',
  'note(by: {id: 3}, expectVersion: VERSION) { id }',
  'pin(by: {id: 3}) { note @lock(mode: PESSIMISTIC_READ) { id } }',
  'lockNote(by: {id: 3}) { id }',
  'lockAll(rows: {notes: [{id: 1}, {id: 3}]}) { notes { id } }',
  'updateNote(by: {id: 3}, set: {stars: 1}) { id }',
  'updateNote(by: {id: 3}, set: {stars: 1}, expectVersion: VERSION) { id }',
  'upsertNote(by: {id: 3}, create: {id: 3}, set: {stars: 1}) { id }',
  'star(id: 3, mode: "NONE")',
  'star(id: 3, mode: "PESSIMISTIC_WRITE")',
  'deleteNote(by: {id: 3}) { id }',
  'deleteNote(by: {id: 3}, expectVersion: VERSION) { id }',
])('a row that the role sees and cannot lock is forbidden, not absent: %s', async (field) => {
  const { errors } = await ask(field.replace('VERSION', await versionOfShared()))
  expect(errors?.[0].extensions).toMatchObject({ code: 'FORBIDDEN', table: 'notes' })
})

test.each(['commitTransaction', 'updateNote(by: {id: 3}, set: {stars: 1}) { id }'])(
  'nor is it gone when its version is checked by %s',
  async (field) => {
    const open = await gateway.begin('', one)
    await open.data('mutation { note(by: {id: 3}) @lock(mode: READ) { id } }')
    const reply = await open.send(`mutation { ${field} }`)
    expect([reply.code, reply.status]).toEqual(['FORBIDDEN', 'ROLLED_BACK'])
  },
)

test('lists and bulk writes pass over it', async () => {
  const { data } = await ask(`
    notes @lock(mode: PESSIMISTIC_WRITE) { totalCount nodes { id } }
    updateNotes(where: {id: {gt: 0}}, set: {stars: 0}) { id }`)
  expect([data.notes.totalCount, idsOf(data.notes.nodes), idsOf(data.updateNotes)]).toEqual([2, [1], [1]])
})

test('rows that it may lock are locked, by key and through a relation', async () => {
  expect((await ask('a: star(id: 1, mode: "NONE") b: star(id: 1, mode: "PESSIMISTIC_WRITE")')).data).toEqual({
    a: 0,
    b: 0,
  })
  const open = await gateway.begin('', one)
  const { pins } = await open.data(
    'mutation { pins(first: 2) { nodes { note @lock(mode: PESSIMISTIC_READ) { id } } } }',
  )
  expect(pins.nodes).toEqual([{ note: { id: 1 } }, { note: null }])
  expect(await db.lockOn('notes where id = 1')).toBe('shared')
  await open.data(
    'mutation { lockAll(rows: {notes: [{id: 1}, {id: 1}]}, mode: PESSIMISTIC_WRITE) { notes { id } } }',
  )
  expect(await db.lockOn('notes where id = 1')).toBe('exclusive')
  expect((await open.commit()).status).toBe('COMMITTED')
})

test.each([
  ['note(by: {id: 5}) @lock(mode: PESSIMISTIC_WRITE) { id }', { note: null }],
  ['pin(by: {id: 5}) { note @lock(mode: PESSIMISTIC_WRITE) { id } }', { pin: { note: null } }],
])('a row that is deleted during the wait is absent, not forbidden: %s', async (field, data) => {
  await db.sql.unsafe(`
    set local request.jwt.claims = '{"sub": "one"}';
    insert into notes (id) values (5);
    insert into pins values (5, 5)`)
  const rival = await db.rival('delete from pins where id = 5; delete from notes where id = 5')
  const reply = gateway.data(`mutation { ${field} }`, {}, one)
  await db.untilBlocked()
  await rival.commit()
  expect(await reply).toEqual(data)
})
