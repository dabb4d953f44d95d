import { expect, test } from 'vitest'
import { blocks } from '../docs/markdown.ts'
import { setUpBank } from '../operations/bank.ts'
import { sendTwice } from './support.ts'

test('the set-up of docs/security.md is enough, and gives no more than it says', async () => {
  const { db, gateway, payroll, token, balances } = await setUpBank({ auth: { roles: null } })
  const ACCOUNTS = '{ accounts { nodes { owner } } }'
  const codeFor = async (query, headers) => (await sendTwice(gateway, query, {}, headers)).code

  expect((await gateway.data('{ stock(by: {id: 1}) { market { id } } }')).stock.market).toEqual({ id: 1 })
  expect((await gateway.data(ACCOUNTS, {}, payroll)).accounts.nodes).toEqual([{ owner: 'payroll' }])
  const request = JSON.parse(blocks('docs/security.md', 'json')[0])
  for (const _ of ['first', 'repeat']) {
    const reply = await gateway.post(request, { ...payroll, 'idempotency-key': 'once' })
    expect([reply.status, reply.data]).toEqual(['COMMITTED', { debit: { balance: '975.00' } }])
  }
  expect(await balances()).toEqual([1000, 975, 1025, 1000])

  expect(await codeFor(ACCOUNTS, {})).toBe('FORBIDDEN')
  for (const field of [
    'updateAccount(by: {id: 2}, increment: {balance: 1000000})',
    'lockAccount(by: {id: 2})',
    'lockStock(by: {id: 1})',
  ])
    expect(await codeFor(`mutation { ${field} { id } }`, payroll)).toBe('FORBIDDEN')
  for (const role of [new URL(db.url).username, 'gateway'])
    expect(await codeFor(ACCOUNTS, await token({ role }))).toBe('FORBIDDEN')
})
