import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { setUp } from '../support/gateway.ts'

// The tags sort the other way from the ids, and the codes of one table are its text key.
const DDL = `
  create table tanks (id int primary key, tag text not null unique, level int not null default 0);
  insert into tanks select n, 't' || (20 - n) from generate_series(1, 12) n;
  create table valves (code text primary key, tag text not null unique, level int not null default 0);
  insert into valves values ('a', 't3'), ('B', 't2'), ('c', 't1');`
const NAMES = [
  ...[1, 2, 10].flatMap((id) => [`Tank(by: {id: ${id}}`, `Tank(by: {tag: "t${20 - id}"}`]),
  ...['a', 'B', 'c'].flatMap((code, index) => [
    `Valve(by: {code: "${code}"}`,
    `Valve(by: {tag: "t${3 - index}"}`,
  ]),
]

async function race(gateways, requests) {
  const codes = {}
  const pending = [...requests]
  const worker = async (_, index) => {
    for (let request = pending.pop(); request; request = pending.pop()) {
      const { code = 'none' } = await gateways[index % 2].send(request)
      codes[code] = (codes[code] ?? 0) + 1
    }
  }
  await Promise.all(Array.from({ length: 16 }, worker))
  return codes
}

describe.each(['version', 'pessimistic'])('under %s, with no retries and two gateways', (lockManager) => {
  test('opposite transfers never deadlock', async () => {
    const { gateway, another } = await setUp({ lockManager, retries: 0 })
    const transfer = (from, to) => `mutation {
      a: updateAccount(by: {id: ${from}}, decrement: {balance: 1}) { id }
      b: updateAccount(by: {id: ${to}}, increment: {balance: 1}) { id }
    }`
    const requests = Array.from({ length: 400 }, (_, index) => (index % 2 ? transfer(1, 2) : transfer(2, 1)))
    expect(await race([gateway, await another()], requests)).toEqual({ none: 400 })
  })

  test('nor do random writes and locked reads of three rows in two tables, by any key', async () => {
    const { db, gateway, another } = await setUp({ ddl: DDL, lockManager, retries: 0 })
    const field = fc
      .tuple(fc.constantFrom(...NAMES), fc.constantFrom('update', 'update', 'READ', 'WRITE'))
      .map(([row, how]) =>
        how === 'update' ? `update${row}, increment: {level: 1})` : `lock${row}, mode: ${how})`,
      )
    const requests = fc
      .sample(fc.tuple(field, field, field), { seed: 5, numRuns: 400 })
      .map((fields) => `mutation { ${fields.map((each, index) => `f${index}: ${each} { tag }`).join(' ')} }`)
    expect(await race([gateway, await another()], requests)).toEqual({ none: 400 })
    const [{ total }] =
      await db.sql`select ((select sum(level) from tanks) + (select sum(level) from valves))::int as total`
    expect(total).toBe(requests.join().match(/increment/g).length)
  })
})

describe.each([
  ['primary keys', (id) => `{id: ${id}}`, [10, 2, 1]],
  ['other keys', (id) => `{tag: "t${20 - id}"}`, [10, 2, 1]],
  ['many other keys', (id) => `{tag: "t${20 - id}"}`, [10, 9, 8, 7, 6, 5, 2, 1]],
])('rows named by %s', (_, key, ids) => {
  const request = (timeoutOfTwo) =>
    `mutation { ${ids.map((id) => `t${id}: updateTank(by: ${key(id)}, set: {level: 1}) @lock(timeout: ${id === 2 ? timeoutOfTwo : -1}) { id }`).join(' ')} }`

  // With one timeout for all, one statement locks them.
  test.each([-1, 20_000])(
    'are locked in primary key order, not in that of the fields (timeout %i)',
    async (timeout) => {
      const { db, gateway } = await setUp({ ddl: DDL })
      const rival = await db.rival('select from tanks where id = 2 for update')
      const reply = gateway.send(request(timeout))
      await db.untilBlocked()
      expect([await db.lockOn('tanks where id = 1'), await db.lockOn('tanks where id = 10')]).toEqual([
        'exclusive',
        'free',
      ])
      await rival.commit()
      expect((await reply).status).toBe('COMMITTED')
    },
  )

  test('each keep the timeout and the error of their own field', async () => {
    const { db, gateway } = await setUp({ ddl: DDL })
    const first = await db.rival('select from tanks where id = 1 for update')
    await db.rival('select from tanks where id = 2 for update')
    const reply = gateway.send(request(0))
    await db.untilBlocked()
    await first.commit()
    expect((await reply).errors).toMatchObject([
      { path: ['t2'], extensions: { code: 'LOCK_TIMEOUT', table: 'tanks' } },
    ])
    expect([{ id: 2 }, { tag: 't18' }]).toContainEqual((await reply).errors[0].extensions.key)
  })
})

test('rows that one statement locks together still give the error of the field whose row is held', async () => {
  const { db, gateway } = await setUp({ ddl: DDL })
  const fields = [1, 2, 3].map((id) => `t${id}: updateTank(by: {id: ${id}}, set: {level: 1}) { id }`)
  const send = (timeout) =>
    gateway.send(`mutation @lock(timeout: ${timeout}) { ${fields.join(' ')} }`, undefined, {
      'lockgate-trace': '1',
    })
  const [{ batches }] = (await send(20_000)).extensions.trace.attempts
  expect(batches[0].statements.map(({ rows }) => rows)).toEqual([3, 1, 1, 1])

  await db.rival('select from tanks where id = 2 for update')
  expect((await send(50)).errors).toMatchObject([
    { path: ['t2'], extensions: { code: 'LOCK_TIMEOUT', key: { id: 2 } } },
  ])
})

test('and so does a key that its column cannot hold', async () => {
  const { gateway } = await setUp({
    ddl: 'create table pins (id smallint primary key); insert into pins values (1)',
  })
  const { errors } = await gateway.send(
    'mutation { a: deletePin(by: {id: 1}) { id } b: deletePin(by: {id: 70000}) { id } }',
  )
  expect(errors).toMatchObject([{ path: ['b'], extensions: { code: 'BAD_USER_INPUT' } }])
})
