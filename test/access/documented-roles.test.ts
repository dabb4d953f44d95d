import { randomBytes } from 'node:crypto'
import postgres from 'postgres'
import { expect, inject, onTestFinished, test } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { blocks } from '../docs/markdown.ts'
import { setUp } from '../support/gateway.ts'
import { bearer, secret, sendTwice } from './support.ts'

test('the roles and grants of docs/security.md are enough, and give no more than they say', async () => {
  const suffix = randomBytes(4).toString('hex')
  const own = (text) => text.replace(/\b(gateway|customer|visitor)\b/g, `$1_${suffix}`)
  onTestFinished(async () => {
    const sql = postgres(inject('postgresUrl'), { max: 1 })
    await sql.unsafe(own('drop role gateway, customer, visitor')).finally(() => sql.end())
  })
  const { db, another } = await setUp()
  await migrate(db.sql)
  await db.sql.unsafe(own(blocks('docs/security.md', 'sql')[0]))
  const gateway = await another({
    databaseUrl: Object.assign(new URL(db.url), { username: own('gateway'), password: 'change me' }).href,
    auth: { jwt: { secret }, anonymousRole: own('visitor') },
  })
  const payroll = await bearer({ role: own('customer'), sub: 'payroll' })
  const ACCOUNTS = '{ accounts { nodes { owner } } }'
  const codeFor = async (query, headers) => (await sendTwice(gateway, query, {}, headers)).code

  expect((await gateway.data('{ stock(by: {id: 1}) { market { id } } }')).stock.market).toEqual({ id: 1 })
  expect((await gateway.data(ACCOUNTS, {}, payroll)).accounts.nodes).toEqual([{ owner: 'payroll' }])
  const spend = 'mutation { updateAccount(by: {owner: "payroll"}, decrement: {balance: 1}) { balance } }'
  expect((await sendTwice(gateway, spend, {}, { ...payroll, 'idempotency-key': 'once' })).status).toBe(
    'COMMITTED',
  )
  expect(await codeFor('mutation { lockAccount(by: {id: 2}) { id } }', payroll)).toBeUndefined()

  expect(await codeFor(ACCOUNTS, {})).toBe('FORBIDDEN')
  expect(await codeFor('mutation { lockAccount(by: {id: 1}) { id } }', payroll)).toBe('NOT_FOUND')
  expect(await codeFor('mutation { lockStock(by: {id: 1}) { id } }', payroll)).toBe('FORBIDDEN')
  for (const role of [new URL(db.url).username, own('gateway')])
    expect(await codeFor(ACCOUNTS, await bearer({ role }))).toBe('FORBIDDEN')
})
