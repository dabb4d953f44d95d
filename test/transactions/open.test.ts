import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { parse } from 'graphql'
import { describe, expect, test, vi } from 'vitest'
import { ANYBODY } from '../../src/graphql/plugin.ts'
import { until } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'

const LOCK = 'mutation { lockStock(by: {id: 1}) { price } }'
const WRITE = 'mutation { updateStock(by: {id: 1}, set: {price: "7"}) { price } }'
const price = async (db) => (await db.sql`select price from stocks where id = 1`)[0].price

describe('an open transaction', () => {
  test('holds a stock while the client works out its price', async () => {
    const { db, gateway } = await setUp({ lockManager: 'pessimistic' })
    const begun = await gateway.send('mutation { beginTransaction { id } lockStock(by: {id: 1}) { price } }')
    const { id } = begun.data.beginTransaction
    expect(begun.status).toBe('OPEN')
    expect(await db.lockOn('stocks where id = 1')).toBe('exclusive')

    const done = await gateway.send(
      'mutation($price: Decimal!) { updateStock(by: {id: 1}, set: {price: $price}) { price } commitTransaction }',
      { price: String(begun.data.lockStock.price * 2) },
      { 'lockgate-transaction': id },
    )
    expect(done.status).toBe('COMMITTED')
    expect(await price(db)).toBe('200.00')
    expect(await db.lockOn('stocks where id = 1')).toBe('free')
  })

  test('shows its writes to itself alone, and loses them on rollback', async () => {
    const { db, gateway } = await setUp()
    const tx = await gateway.begin()
    await tx.data(WRITE)
    expect((await tx.data('mutation { stock(by: {id: 1}) { price } }')).stock.price).toBe('7.00')
    expect(await price(db)).toBe('100.00')
    expect(await tx.rollback()).toMatchObject({ data: { rollbackTransaction: true }, status: 'ROLLED_BACK' })
    expect(await price(db)).toBe('100.00')
    expect(await tx.commit()).toMatchObject({ code: 'TRANSACTION_NOT_FOUND', status: 'UNKNOWN' })
  })

  test('runs the requests that join it one at a time', async () => {
    const { db, gateway } = await setUp()
    const rival = await db.rival('select from stocks where id = 1 for update')
    const tx = await gateway.begin()
    const write = tx.send(WRITE)
    await db.untilBlocked()
    const commit = tx.commit()
    await until(() => [...gateway.service.open.all][0].waiting.length === 1)
    await rival.commit()
    expect([(await write).status, (await commit).status]).toEqual(['OPEN', 'COMMITTED'])
    expect(await price(db)).toBe('7.00')
  })

  test("keeps an operation's @lock for that request only", async () => {
    const { gateway } = await setUp({ lockManager: 'pessimistic' })
    const tx = await gateway.begin()
    const mode = async (id, lock = '') =>
      (await tx.data(`mutation ${lock} { stock(by: {id: ${id}}) { _lockMode } }`)).stock._lockMode
    expect([await mode(1, '@lock(mode: WRITE)'), await mode(2), await mode(1)]).toEqual([
      'WRITE',
      'NONE',
      'WRITE',
    ])
  })

  test('is rolled back whole by an error in execution, and is not retried', async () => {
    const { db, gateway } = await setUp()
    const tx = await gateway.begin()
    await tx.data(
      'mutation { stock(by: {id: 2}) { price } updateStock(by: {id: 1}, set: {price: "7"}) { id } }',
    )
    await db.sql`update stocks set lock_version = 1 where id = 2`
    const failed = await tx.send('mutation { updateStock(by: {id: 2}, set: {price: "1"}) { id } }')
    expect(failed).toMatchObject({ code: 'VERSION_CONFLICT', data: null })
    expect(failed.extensions.transaction).toEqual({ status: 'ROLLED_BACK', attempts: 1 })
    expect(await db.lockOn('stocks where id = 1')).toBe('free')
    expect((await tx.commit()).code).toBe('TRANSACTION_NOT_FOUND')
  })

  test.each([
    ['does not parse', 'mutation {'],
    ['does not validate', 'mutation { nothing }'],
    ['lacks a variable', 'mutation($id: Int!) { stock(by: {id: $id}) { id } }'],
    ['is a query', '{ stock(by: {id: 1}) { id } }'],
    ['begins another', 'mutation { beginTransaction { id } }'],
    ['commits too early', 'mutation { commitTransaction deleteJob(by: {id: 1}) { id } }'],
    [
      'sets its isolation',
      'mutation @transaction(isolation: SERIALIZABLE) { deleteJob(by: {id: 1}) { id } }',
    ],
  ])('is left as it was by a request that %s', async (_, request) => {
    const { db, gateway } = await setUp()
    const tx = await gateway.begin()
    await tx.data(WRITE)
    const refused = await tx.send(request)
    expect(refused.errors).toHaveLength(1)
    expect(refused.status ?? 'OPEN').toBe('OPEN')
    expect((await tx.commit()).status).toBe('COMMITTED')
    expect([await price(db), (await db.sql`select from jobs`).length]).toEqual(['7.00', 20])
  })

  test.each([
    ['mutation { deleteJob(by: {id: 1}) { id } beginTransaction { id } }', {}, 'BAD_USER_INPUT'],
    ['mutation { a: beginTransaction { id } b: beginTransaction { id } }', {}, 'BAD_USER_INPUT'],
    ['mutation @transaction(retries: 2) { beginTransaction { id } }', {}, 'BAD_USER_INPUT'],
    ['mutation { beginTransaction(idleTimeout: 0) { id } }', {}, 'BAD_USER_INPUT'],
    ['mutation { beginTransaction(idleTimeout: 2000000000) { id } }', {}, 'LIMIT_EXCEEDED'],
    ['mutation { beginTransaction { id } }', { 'idempotency-key': 'k' }, 'BAD_USER_INPUT'],
    ['mutation { deleteJob(by: {id: 1}) { id } commitTransaction }', {}, 'TRANSACTION_REQUIRED'],
    ['mutation { rollbackTransaction }', {}, 'TRANSACTION_REQUIRED'],
    ['mutation { deleteJob(by: {id: 1}) { id } }', { 'lockgate-transaction': '' }, 'TRANSACTION_NOT_FOUND'],
    ['{ jobs { totalCount } }', { 'lockgate-transaction': 'any' }, 'TRANSACTION_REQUIRED'],
  ])('%s with %j is refused before anything runs', async (request, headers, code) => {
    const { db, gateway } = await setUp()
    expect(await gateway.send(request, undefined, headers)).toMatchObject({ code, data: null })
    expect([gateway.service.open.size, (await db.sql`select from jobs`).length]).toEqual([0, 20])
  })

  test('says how to route when its id reaches another instance', async () => {
    const { gateway, another } = await setUp({ instance: 'east' })
    const west = await another({ instance: 'west' })
    const tx = await gateway.begin()
    expect(tx.id).toMatch(/^east\.[0-9a-f]{32}$/)
    const reply = await west.send('mutation { commitTransaction }', undefined, {
      'lockgate-transaction': tx.id,
    })
    expect(reply).toMatchObject({ code: 'TRANSACTION_NOT_FOUND', status: 'UNKNOWN' })
    expect(reply.errors[0].message).toMatch(/belongs to the instance "east".*Route requests by/)
    expect((await tx.commit()).status).toBe('COMMITTED')
  })
})

describe('its connection', () => {
  test('is taken at the first write or row lock if it is optimistic, and at the first read otherwise', async () => {
    const { gateway } = await setUp()
    const leased = () => gateway.engine.database.sql.stats.leased
    const optimistic = await gateway.begin()
    await optimistic.data(LOCK)
    expect(leased()).toBe(0)
    await optimistic.data(WRITE)
    expect(leased()).toBe(1)
    const snapshot = await gateway.begin('@transaction(isolation: REPEATABLE_READ)')
    await snapshot.data('mutation { stock(by: {id: 2}) { id } }')
    expect(leased()).toBe(2)
  })

  test('comes from half the pool at most, so other requests and commits still get one', async () => {
    const { gateway } = await setUp({ pool: { size: 4 } })
    const write = (id) => `updateJob(by: {id: ${id}}, set: {worker: "w"}) { id }`
    const [a, b, c, d] = await Promise.all([1, 2, 3, 4].map(() => gateway.begin()))
    await a.data(`mutation { ${write(1)} }`)
    await b.data(`mutation { ${write(2)} }`)
    const refused = await c.send(`mutation { ${write(3)} }`)
    expect(refused.errors[0].extensions).toMatchObject({
      code: 'LIMIT_EXCEEDED',
      limit: 'openTransactions',
      retryable: true,
    })
    expect((await d.send(`mutation { ${write(4)} commitTransaction }`)).status).toBe('COMMITTED')
    expect((await gateway.send(`mutation { ${write(5)} }`)).status).toBe('COMMITTED')
    await a.commit()
    expect((await (await gateway.begin()).send(`mutation { ${write(6)} }`)).status).toBe('OPEN')
  })

  test('is not needed by 10,000 transactions of ten rows each, which take under 100 MB', {
    timeout: 120_000,
  }, async () => {
    const { gateway } = await setUp()
    const { service, schema } = gateway
    const document = parse(
      'mutation { beginTransaction { id } jobs(first: 10) @lock(mode: READ) { nodes { id task } } }',
    )
    const request = {
      operation: service.operations.find(schema, document),
      variables: {},
      caller: ANYBODY,
      onDisconnect() {},
    }
    setFlagsFromString('--expose-gc')
    const heap = () => runInNewContext('gc()') ?? process.memoryUsage().heapUsed
    const before = heap()
    for (let round = 0; round < 500; round++)
      await Promise.all(Array.from({ length: 20 }, () => service.run(request)))
    expect(service.open.size).toBe(10_000)
    expect(gateway.engine.database.sql.stats.leased).toBe(0)
    expect(heap() - before).toBeLessThan(100e6)
    expect((await gateway.send('mutation { beginTransaction { id } }')).code).toBe('LIMIT_EXCEEDED')
  })
})

describe('an open transaction ends, and frees its rows, when', () => {
  const freed = (db) => until(async () => (await db.lockOn('stocks where id = 1')) === 'free')

  test('it idles while holding locks', async () => {
    const { db, gateway } = await setUp({ limits: { idleHoldingLocks: 300 } })
    const [holder, reader] = [await gateway.begin(), await gateway.begin()]
    await holder.data(WRITE)
    await freed(db)
    const reply = await holder.commit()
    expect(reply).toMatchObject({ code: 'TRANSACTION_TIMEOUT', status: 'ROLLED_BACK' })
    expect(reply.errors[0].message).toContain('idled for more than 300 ms')
    expect((await reader.commit()).status).toBe('COMMITTED')
  })

  test('its own idleTimeout passes', async () => {
    const { gateway } = await setUp()
    const sent = Date.now()
    const { id, expiresAt } = (
      await gateway.data('mutation { beginTransaction(idleTimeout: 50) { id expiresAt } }')
    ).beginTransaction
    expect(Date.parse(expiresAt)).toBeGreaterThanOrEqual(sent + 50)
    expect(Date.parse(expiresAt)).toBeLessThanOrEqual(Date.now() + 50)
    await until(() => gateway.service.open.size === 0)
    expect(
      (await gateway.send('mutation { commitTransaction }', undefined, { 'lockgate-transaction': id })).code,
    ).toBe('TRANSACTION_TIMEOUT')
  })

  test("the gateway's timer does nothing, as in a frozen process", async () => {
    const { db, gateway } = await setUp({ limits: { idleHoldingLocks: 1 } })
    const abort = vi.spyOn(gateway.service.open, 'abort').mockResolvedValue()
    const tx = await gateway.begin()
    await tx.data(WRITE)
    await freed(db)
    abort.mockRestore()
    await until(() => gateway.engine.database.sql.stats.leased === 0)
    expect(await tx.commit()).toMatchObject({ code: 'TRANSACTION_TIMEOUT', status: 'ROLLED_BACK' })
  })

  test('its connection dies', async () => {
    const { db, gateway } = await setUp()
    const tx = await gateway.begin()
    await tx.data(WRITE)
    await db.sql`select pg_terminate_backend(pid) from pg_stat_activity where datname = ${db.name} and state = 'idle in transaction'`
    await until(() => gateway.engine.database.sql.stats.leased === 0)
    expect(await tx.commit()).toMatchObject({ code: 'DATABASE_UNAVAILABLE', status: 'ROLLED_BACK' })
    expect(await price(db)).toBe('100.00')
  })

  test('the gateway shuts down', async () => {
    const { db, gateway } = await setUp()
    await (await gateway.begin()).data(WRITE)
    await gateway.close()
    expect([await db.lockOn('stocks where id = 1'), await price(db)]).toEqual(['free', '100.00'])
  })
})
