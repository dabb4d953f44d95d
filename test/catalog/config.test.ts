import { fileURLToPath } from 'node:url'
import { integer, pgTable, text } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { fieldsOf, sharedGateway } from '../api/shared-gateway.ts'
import { setUp, startGateway } from '../support/gateway.ts'

describe('the tables config', () => {
  const { db, gateway } = sharedGateway({
    tables: {
      jobs: { hidden: true },
      markets: { as: 'exchange', readOnly: true },
      accounts: { columns: { owner: { hidden: true }, balance: { as: 'funds' } } },
      stocks: { columns: { symbol: { readOnly: true } } },
      stoks: { hidden: true },
    },
  })

  test('hides, renames and protects tables', () => {
    const mutations = Object.keys(fieldsOf(gateway, 'Mutation'))
    expect(mutations.filter((name) => /job|market|exchange/i.test(name))).toEqual([
      'exchanges',
      'exchange',
      'lockExchange',
    ])
    expect(fieldsOf(gateway, 'Stock').market).toBe('Exchange!')
  })

  test('keeps a hidden column out of every type', () => {
    for (const suffix of ['', 'Key', 'Filter', 'OrderBy', 'Input', 'Patch'])
      expect(fieldsOf(gateway, `Account${suffix}`)).not.toHaveProperty('owner')
  })

  test('renames a column, and keeps a read-only one out of writes', async () => {
    const data = await gateway.data(
      'mutation { updateAccount(by: {id: 1}, increment: {funds: 1}) { funds } }',
    )
    expect(data.updateAccount.funds).toBe('1001.00')
    expect(Object.keys(fieldsOf(gateway, 'StockPatch'))).toEqual(['id', 'price', 'marketId'])
  })

  test('points out a mistyped table, and refuses a mistyped column or schema', async () => {
    expect(gateway.notices).toContainEqual(expect.stringMatching(/tables\.stoks.*stocks/))
    const tables = { accounts: { columns: { ownr: { hidden: true } } } }
    await expect(startGateway(db.url, { tables })).rejects.toThrow(/no column "ownr".*owner/)
    await expect(startGateway(db.url, { schemas: ['pubic'] })).rejects.toThrow(/no schema "pubic".*public/)
  })
})

describe('a Drizzle schema', () => {
  const drizzleSchema = {
    wallets: pgTable('accounts', { id: integer().primaryKey(), holder: text('owner') }),
  }
  const { db, gateway } = sharedGateway({ drizzleSchema })

  test('decides which tables and columns are served, and what the fields are called', async () => {
    expect(Object.keys(fieldsOf(gateway, 'Query'))).toEqual(['accounts', 'account', '_locks', '_computed'])
    expect(Object.keys(fieldsOf(gateway, 'Account'))).toEqual([
      'id',
      'holder',
      '_version',
      '_lockMode',
      '_computed',
    ])
    const data = await gateway.data(
      'mutation { updateAccount(by: {holder: "payroll"}, set: {holder: "pay"}) { id _version } }',
    )
    expect(data.updateAccount).toEqual({ id: 2, _version: '1' })
  })

  test('may add a relation that the database does not enforce, which is then nullable', async ({
    onTestFinished,
  }) => {
    const markets = pgTable('markets', { id: integer().primaryKey() })
    const jobs = pgTable('jobs', { id: integer().references(() => markets.id) })
    const related = await startGateway(db.url, { drizzleSchema: { markets, jobs } })
    onTestFinished(related.close)
    const data = await related.data('{ jobs(first: 3) { nodes { market { id } } } }')
    expect(data.jobs.nodes.map(({ market }) => market)).toEqual([{ id: 1 }, { id: 2 }, null])
  })

  test('stops start-up if the database lacks what it declares', async () => {
    const start = (table) => startGateway(db.url, { drizzleSchema: { table } })
    await expect(start(pgTable('ghosts', { id: integer() }))).rejects.toThrow(
      /ghosts, which the database lacks/,
    )
    await expect(start(pgTable('accounts', { iban: text() }))).rejects.toThrow(/accounts\.iban/)
  })
})

test('a Drizzle schema given by its path serves the same API as introspection', async () => {
  const { gateway, another } = await setUp()
  const declared = await another({
    drizzleSchema: fileURLToPath(new URL('../../src/demo/schema.ts', import.meta.url)),
  })
  expect(declared.engine.catalog.tables.every((table) => table.drizzle)).toBe(true)
  for (const type of ['Query', 'Mutation', 'Stock', 'Market', 'JobInput'])
    expect(fieldsOf(declared, type)).toEqual(fieldsOf(gateway, type))
})

test('starting and answering queries write nothing to the database', async () => {
  const { db, another } = await setUp()
  await db.sql.unsafe(`alter database ${db.name} set default_transaction_read_only = on`)
  const gateway = await another()
  expect(await gateway.data('{ stocks { totalCount } }')).toEqual({ stocks: { totalCount: 5 } })
  expect((await gateway.send('mutation { deleteJob(by: {id: 1}) { id } }')).code).toBe('FORBIDDEN')
  expect(await db.sql`select from pg_namespace where nspname = 'lockgate'`).toHaveLength(0)
})

test('start-up does not wait for a table that a migration holds', async () => {
  const { db, another } = await setUp({
    ddl: 'create table events (id int primary key) partition by range (id)',
  })
  await db.rival('lock table events')
  expect(fieldsOf(await another(), 'Query')).toHaveProperty('events')
})
