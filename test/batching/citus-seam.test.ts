import fc from 'fast-check'
import { expect, onTestFinished, test } from 'vitest'
import { restoreFields } from '../../src/database/citus/errors.ts'
import { setOnWorkers } from '../../src/database/citus/settings.ts'
import { StatementCache } from '../../src/database/sql/statement.ts'
import { setUp } from '../support/gateway.ts'
import { startProxy } from '../support/proxy.ts'
import { DDL, MANAGERS, mutations, outcome } from './mutations.ts'

/** The SQL that Citus gets is PostgreSQL's too. So here a gateway is told that a plain server is a coordinator. */
async function withTwin(columns, config) {
  const { db, gateway, another } = await setUp({ retries: 0, ...config })
  const proxy = await startProxy(db.url)
  onTestFinished(proxy.close)
  const twin = await another({ databaseUrl: proxy.url, playground: true })
  const { database, catalog } = twin.engine
  Object.assign(database, {
    citus: { hasTwoPhaseTable: false },
    statements: new StatementCache(database.keywords, true),
  })
  for (const table of catalog.tables) {
    const column = table.columns.find(({ name }) => name === columns[table.name])
    table.distribution = { kind: column ? 'distributed' : 'reference', column }
  }
  const texts = new Set()
  proxy.sabotage = (chunk) => {
    for (const text of chunk.toString().split('\0')) texts.add(text)
  }
  return { db, gateway, twin, texts }
}

test.each(MANAGERS)(
  'under %s, the statements for Citus give the same replies, errors and rows',
  { timeout: 300_000 },
  async (lockManager, modes) => {
    const { db, gateway, twin, texts } = await withTwin({ boxes: 'id' }, { ddl: DDL, lockManager })
    await fc.assert(
      fc.asyncProperty(mutations(modes), async (mutation) => {
        expect(await outcome(db, twin, mutation)).toEqual(await outcome(db, gateway, mutation))
      }),
      { seed: Number(process.env.SEED ?? 7), numRuns: Number(process.env.RUNS ?? 80) },
    )
    const changesBoxes =
      /(update|delete from) public.boxes|from public.boxes as t[^)]* for (share|no key|update)/
    const needingPin = [...texts].filter((text) => changesBoxes.test(text))
    expect(needingPin.length).toBeGreaterThan(10)
    expect(needingPin.filter((text) => !/t\.id = \$\d/.test(text))).toEqual([])
    expect([...texts].filter((text) => text.includes('current_setting'))).toEqual([])
  },
)

test('a transfer across shards is one round trip, in a transaction that sends its timeout to the workers', async () => {
  const { twin, texts } = await withTwin({ accounts: 'id' }, {})
  const transfer = `mutation @lock(timeout: 700) {
    a: updateAccount(by: {id: 2}, decrement: {balance: "5"}, require: {balance: {gte: "5"}}) { balance }
    b: updateAccount(by: {id: 1}, increment: {balance: "5"}) { balance } }`
  const { data, extensions } = await twin.send(transfer, {}, { 'lockgate-trace': '1' })
  expect([data, extensions.trace.attempts[0].roundTrips]).toEqual([
    { a: { balance: '995.00' }, b: { balance: '1005.00' } },
    1,
  ])
  expect([...texts]).toEqual(
    expect.arrayContaining([
      'begin isolation level read committed',
      "set local lock_timeout = E'700'",
      'commit',
    ]),
  )
})

test('an export reaches a later field as a parameter', async () => {
  const { twin, texts } = await withTwin({ accounts: 'id' }, {})
  const data = await twin.data(`mutation($id: Int! = 0) {
    createAccount(input: {owner: "new"}) { id @export(as: "id") }
    updateAccount(by: {id: $id}, compute: {balance: "$id * 2"}) { id balance } }`)
  expect(data.updateAccount).toEqual({ id: 5, balance: '10.00' })
  expect([...texts].filter((text) => text.includes('current_setting'))).toEqual([])
})

test('any text reaches a setting as it is', async () => {
  const { db } = await setUp()
  const awkward = fc.string({
    unit: fc.oneof(fc.constantFrom(...`'\\";$\n-`), fc.string({ unit: 'grapheme', maxLength: 1 })),
  })
  await fc.assert(
    fc.asyncProperty(awkward, fc.constantFrom('on', 'off'), async (text, conforming) => {
      const [, , [{ value }]] = await db.sql.begin((tx) => [
        tx`select set_config('standard_conforming_strings', ${conforming}, true)`,
        tx.unsafe(setOnWorkers('request.jwt.claims', text).text),
        tx`select current_setting('request.jwt.claims') as value`,
      ])
      expect(value).toBe(text)
    }),
    { seed: 1 },
  )
})

test.each([
  ['remote_transaction.c', '08006'],
  ['heapam.c', 'XX000'],
])('an internal error from %s has the code %s', (file, code) => {
  const said = { code: 'XX000', file }
  restoreFields(said)
  expect(said.code).toBe(code)
})
