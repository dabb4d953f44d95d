import { SignJWT } from 'jose'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { until } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'

const LOCKS = `{ _locks {
  id open external label pid rowCount rows { table key level rowLocked written } waiting { table key inGateway blockedBy }
} }`
const TRANSFER = `mutation Transfer {
  a: updateAccount(by: {id: 2}, decrement: {balance: 1}) { id }
  b: updateAccount(by: {id: 1}, increment: {balance: 1}) @lock(mode: READ, timeout: 9000) { id }
}`
const rollBack = (gateway, id) => gateway.send('mutation($id: ID!) { _rollback(id: $id) }', { id })

/** Runs `meanwhile` after PostgreSQL has said who waits for whom, and before the gateway gets the answer. */
function duringLookUp(gateway, meanwhile) {
  const { monitor } = gateway.engine.database
  const { unsafe } = monitor
  vi.spyOn(monitor, 'unsafe').mockImplementationOnce(async (text) => {
    const answer = await unsafe(text)
    await meanwhile()
    return answer
  })
}

describe('_locks', () => {
  test('shows who holds which row and who waits for it, and an admin can end the holder', async () => {
    const { db, gateway } = await setUp({ lockManager: 'pessimistic' })
    const holder = await gateway.begin()
    await holder.data('mutation Hold { lockAccount(by: {id: 2}) { id } }')
    const transfer = gateway.send(TRANSFER)
    await db.untilBlocked()
    const [holding, waiting] = (await gateway.data(LOCKS))._locks
    expect(holding).toMatchObject({ open: true, label: 'Hold', waiting: null })
    expect(holding.rows).toEqual([
      { table: 'accounts', key: { id: 2 }, level: 'WRITE', rowLocked: true, written: false },
    ])
    expect(holder.id.startsWith(holding.id) && holder.id.length > holding.id.length + 20).toBe(true)
    expect(waiting).toMatchObject({
      open: false,
      label: 'Transfer',
      rows: [{ key: { id: 1 }, rowLocked: true }],
    })
    expect(waiting.waiting).toEqual({
      table: 'accounts',
      key: { id: 2 },
      inGateway: false,
      blockedBy: [holding.id],
    })

    expect((await rollBack(gateway, holding.id)).data).toEqual({ _rollback: true })
    expect((await transfer).status).toBe('COMMITTED')
    expect((await holder.commit()).errors[0].message).toContain('An administrator rolled')
  })

  test('shows a blocker from outside and those who queue in the gateway, with the pool all but taken', async () => {
    const { db, gateway } = await setUp({ pool: { size: 2 } })
    // An interval sends the head of the gateway's queue to try the row in PostgreSQL. Here it has to stay put.
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
    onTestFinished(() => vi.useRealTimers())
    const rival = await db.rival('select from accounts where id = 2 for update')
    const write = () =>
      gateway.send('mutation { updateAccount(by: {id: 2}, increment: {balance: 1}) { id } }')
    const writes = [write(), write()]
    await until(() => gateway.engine.rowQueues.waiting === 1)
    await db.untilBlocked(2)
    const [outsider, ...waiters] = (await gateway.data(LOCKS))._locks
    expect(outsider).toMatchObject({ external: true, label: 'test' })
    expect(waiters.map(({ waiting }) => [waiting.inGateway, waiting.blockedBy]).sort()).toEqual([
      [false, [outsider.id]],
      [true, [outsider.id]],
    ])

    expect((await rollBack(gateway, outsider.id)).code).toBe('TRANSACTION_NOT_FOUND')
    await rollBack(gateway, waiters.find(({ waiting }) => waiting.inGateway).id)
    expect(await Promise.race(writes)).toMatchObject({ code: 'TRANSACTION_TIMEOUT', status: 'ROLLED_BACK' })
    await rival.commit()
    expect((await Promise.all(writes)).map(({ status }) => status).sort()).toEqual([
      'COMMITTED',
      'ROLLED_BACK',
    ])
  })

  test.each([
    ["PostgreSQL's answer is slow to arrive", 0, 60_000],
    ["the gateway's clock is an hour behind", -3_600_000, 0],
    ["the gateway's clock is an hour ahead", 3_600_000, 0],
  ])('lists the oldest first, although %s', async (_, skew, delay) => {
    const { db, gateway } = await setUp()
    onTestFinished(() => vi.useRealTimers())
    const setClock = (ahead) => vi.setSystemTime(vi.getRealSystemTime() + ahead)
    setClock(skew - 60_000)
    await gateway.data('mutation Oldest { beginTransaction { id } }')
    const rival = await db.rival('select from accounts where id = 2 for update')
    setClock(skew + 1)
    const transfer = gateway.send(TRANSFER)
    await db.untilBlocked()
    duringLookUp(gateway, () => vi.setSystemTime(Date.now() + delay))

    const { _locks } = await gateway.data(LOCKS)
    expect(_locks.map(({ label }) => label)).toEqual(['Oldest', 'test', 'Transfer'])
    await rival.commit()
    await transfer
  })

  test('does not take a waiter that ends during the look-up for a session from outside', async () => {
    const { db, gateway } = await setUp()
    const rival = await db.rival('select from accounts where id = 2 for update')
    const transfer = gateway.send(TRANSFER)
    await db.untilBlocked()
    duringLookUp(gateway, () => rival.commit().then(() => transfer))

    const { _locks } = await gateway.data(LOCKS)
    expect(_locks.map(({ label }) => label)).toEqual(['test'])
  })
})

describe('a trace', () => {
  const TRACE = { 'lockgate-trace': '1' }

  test('has the SQL, the locks and their reasons, and the round trips, only when it is asked for', async () => {
    const { gateway } = await setUp()
    expect((await gateway.send(TRANSFER)).extensions.trace).toBeUndefined()
    const [attempt] = (await gateway.send(TRANSFER, undefined, TRACE)).extensions.trace.attempts
    expect(attempt.roundTrips).toBe(1)
    expect(attempt.batches[0].statements).toMatchObject([
      { path: ['b'], rowLock: 'exclusive', timeout: 9000, sql: expect.stringContaining('for no key update') },
      { path: ['a'], rowLock: 'exclusive', timeout: -1, reason: expect.stringContaining('global order') },
      { path: ['a'], rows: 1, reason: expect.stringContaining('optimistic') },
      { path: ['b'], rows: 1, reason: 'its level follows rule 2: @lock on the field' },
    ])
  })

  test('names the error of an attempt that failed', async () => {
    const { gateway } = await setUp()
    const reply = await gateway.send('mutation { deleteJob(by: {id: 99}) { id } }', undefined, TRACE)
    expect(reply.extensions.trace.attempts).toMatchObject([{ error: 'NOT_FOUND' }])
  })

  test('and _locks are for admins, once the playground is off and auth is on', async () => {
    const secret = 's'.repeat(32)
    const { gateway, another } = await setUp({ playground: false })
    expect(await gateway.send(TRANSFER, undefined, TRACE)).toMatchObject({
      code: 'FORBIDDEN',
      status: 'ROLLED_BACK',
    })

    const guarded = await another({ auth: { jwt: { secret }, adminRole: 'pg_read_all_data' } })
    const as = async (role) => ({
      ...TRACE,
      authorization: `Bearer ${await new SignJWT({ role }).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(secret))}`,
    })
    const [admin, other] = [await as('pg_read_all_data'), await as('pg_write_all_data')]
    const read = 'mutation { job(by: {id: 1}) { id } }'
    expect((await guarded.send(read, undefined, admin)).extensions.trace.attempts).toHaveLength(1)
    expect((await guarded.send(LOCKS, undefined, admin)).data).toEqual({ _locks: [] })
    for (const request of [read, LOCKS])
      expect((await guarded.send(request, undefined, other)).code).toBe('FORBIDDEN')
    const { authorization } = other
    expect((await guarded.send('mutation { _rollback(id: "x") }', undefined, { authorization })).code).toBe(
      'FORBIDDEN',
    )
  })
})
