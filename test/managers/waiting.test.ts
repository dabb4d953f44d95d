import { describe, expect, test } from 'vitest'
import { extensionsOf, idsOf, sharedGateway } from '../api/shared-gateway.ts'
import { setUp } from '../support/gateway.ts'

describe('under the pessimistic manager', () => {
  const { db, gateway } = sharedGateway({ lockManager: 'pessimistic' })
  const locksOn = (table, ids) => Promise.all(ids.map((id) => db.lockOn(`${table} where id = ${id}`)))

  describe.each([0, 30])('with a timeout of %i ms', (timeout) => {
    test.each([
      ['a locking read', 'stock(by: {id: 1}) @lock { id }'],
      ['a locking list', 'stocks @lock { nodes { id } }'],
      ['a locking relation', 'market(by: {id: 1}) { stocks @lock { nodes { id } } }'],
      ['an update', 'updateStock(by: {symbol: "ACME"}, set: {price: 1}) { id }'],
      ['a bulk delete', 'deleteStocks(where: {id: {lt: 3}}) { id }'],
      ['an insert of the same key', 'createStock(input: {symbol: "ACME", price: 1, marketId: 1}) { id }'],
    ])('%s gives up on a held row, and is not retried', async (_, field) => {
      await db.rival('update stocks set price = 2 where id = 1')
      const reply = await gateway.send(`mutation @lock(timeout: ${timeout}) { ${field} }`)
      expect(extensionsOf(reply)).toMatchObject({ code: 'LOCK_TIMEOUT', retryable: true, table: 'stocks' })
      expect(reply.extensions.transaction).toEqual({ status: 'ROLLED_BACK', attempts: 1 })
    })
  })

  test('a waiter behind a queue of holders times out, and the queue goes on', async () => {
    const holder = await db.rival('update accounts set balance = 1 where id = 4')
    const deposit = (timeout) =>
      gateway.send(
        `mutation @lock(timeout: ${timeout}) { updateAccount(by: {id: 4}, increment: {balance: 1}) { id } }`,
      )
    const patient = [deposit(-1), deposit(-1)]
    await db.untilBlocked(2)
    expect(extensionsOf(await deposit(30))).toMatchObject({ code: 'LOCK_TIMEOUT', key: { id: 4 } })
    await holder.commit()
    expect((await Promise.all(patient)).map((reply) => reply.status)).toEqual(['COMMITTED', 'COMMITTED'])
    expect(await db.sql`select balance from accounts where id = 4`).toEqual([{ balance: '3.00' }])
  })

  test('a timeout ends the wait even if the row keeps passing from one holder to the next', async () => {
    const share = () => db.rival('select from accounts where id = 3 for share')
    let holder = await share()
    let reply
    const waiting = gateway
      .send('mutation @lock(timeout: 300) { deleteAccount(by: {id: 3}) { id } }')
      .then((answer) => {
        reply = answer
      })
    while (!reply) {
      const next = await share()
      await holder.commit()
      holder = next
    }
    await waiting
    expect(reply.code).toBe('LOCK_TIMEOUT')
  })

  test('a waiter stalls no other request, and then reads what the holder left, in order', async () => {
    const holder = await db.rival('update stocks set price = 9000 where id = 5')
    const waiter = gateway.data('mutation { stocks(orderBy: [{price: ASC}]) @lock { nodes { id } } }')
    await db.untilBlocked()
    expect((await gateway.data('{ stock(by: {id: 5}) { price } }')).stock.price).toBe('7.80')
    await holder.commit()
    expect(idsOf((await waiter).stocks.nodes)).toEqual([3, 2, 1, 4, 5])
  })

  test('require and where are tested on the state that the holder left', async () => {
    const holder = await db.rival('update accounts set balance = 0 where id = 1')
    const byKey = gateway.send(
      'mutation { updateAccount(by: {id: 1}, decrement: {balance: 5}, require: {balance: {gte: 5}}) { id } }',
    )
    const bulk = gateway.data('mutation { deleteAccounts(where: {id: {eq: 1}, balance: {gte: 5}}) { id } }')
    await db.untilBlocked(2)
    await holder.commit()
    expect((await byKey).code).toBe('CONDITION_FAILED')
    expect(await bulk).toEqual({ deleteAccounts: [] })
  })

  test('skipLocked passes over held rows, and still fills the page', async () => {
    await db.rival('select from jobs where id in (1, 3) for update')
    const { jobs } = await gateway.data(
      'mutation { jobs(first: 2) @lock(skipLocked: true) { nodes { id } } }',
    )
    expect(idsOf(jobs.nodes)).toEqual([2, 4])
  })

  test('only the rows of the page are locked: not those before, after, counted or related', async () => {
    const { endCursor } = (await gateway.data('{ stocks(first: 1) { pageInfo { endCursor } } }')).stocks
      .pageInfo
    const tx = await gateway.begin()
    await tx.data(`mutation { stocks(first: 2, after: "${endCursor}") @lock {
      totalCount pageInfo { hasNextPage hasPreviousPage } nodes { market { id } }
    } }`)
    expect(await locksOn('stocks', [1, 2, 3, 4])).toEqual(['free', 'exclusive', 'exclusive', 'free'])
    expect(await locksOn('markets', [1])).toEqual(['free'])
    await tx.rollback()
  })

  test('an exclusive lock lets child rows be inserted', async () => {
    const tx = await gateway.begin()
    await tx.data(
      'mutation { market(by: {id: 2}) @lock { id } updateMarket(by: {id: 2}, set: {name: "South"}) { id } }',
    )
    const child = await gateway.send(
      'mutation @lock(timeout: 0) { createStock(input: {symbol: "NEW", price: 1, marketId: 2}) { id } }',
    )
    expect(child.status).toBe('COMMITTED')
    await tx.rollback()
  })
})

test('the configured timeout bounds the wait of a commit that checks a version', async () => {
  const { db, gateway } = await setUp({ lockTimeout: 30 })
  const tx = await gateway.begin()
  await tx.data('mutation { stock(by: {id: 1}) @lock(mode: READ) { id } }')
  await db.rival('update stocks set price = 2 where id = 1')
  const commit = await tx.commit()
  expect([commit.code, commit.status]).toEqual(['LOCK_TIMEOUT', 'ROLLED_BACK'])
})

test('the none manager lets a misplaced lock pass', async () => {
  const { gateway } = await setUp({ lockManager: 'none' })
  expect(await gateway.data('mutation @lock { stock(by: {id: 1}) { id @lock } }')).toEqual({
    stock: { id: 1 },
  })
})
