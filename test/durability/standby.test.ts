import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { startCluster } from '../support/cluster.ts'
import { until } from '../support/database.ts'
import { startGateway } from '../support/gateway.ts'

/** The primary's commits wait for a standby, which these tests stop. Its warnings are switched off. */

let cluster
let ids = 0

beforeAll(async () => {
  cluster = await startCluster({ settings: { client_min_messages: 'error' } })
  await cluster.primary.sql`create table sales (id int primary key)`
  await migrate(cluster.primary.sql)
})
afterAll(() => cluster?.remove())

async function withoutStandby(config = {}) {
  await cluster.startStandby()
  const gateway = await startGateway(cluster.primary.url, config)
  onTestFinished(() => gateway.close())
  await cluster.standby.stop()
  return gateway
}

const sale = () => `createSale(input: {id: ${++ids}}) { id }`
const waiting = () => cluster.primary.sql`select pid from pg_stat_activity where wait_event = 'SyncRep'`
const verdict = (reply) => [reply.code, reply.status, reply.data]
const IN_DOUBT = ['COMMIT_UNKNOWN', 'UNKNOWN', null]

/** Waits until a commit waits for the standby, and ends that wait from outside. */
async function stopWait(how = 'pg_cancel_backend') {
  const { pid } = await until(async () => (await waiting())[0])
  await cluster.primary.sql.unsafe(`select ${how}(${pid})`)
}

test.each(['pg_cancel_backend', 'pg_terminate_backend'])(
  'a commit that %s cuts short is in doubt',
  async (how) => {
    const gateway = await withoutStandby()
    const reply = gateway.send(`mutation { ${sale()} }`)
    await stopWait(how)
    expect(verdict(await reply)).toEqual(IN_DOUBT)
  },
)

test("so is an open transaction's, and one through the library", async () => {
  const gateway = await withoutStandby()
  const tx = await gateway.begin()
  await tx.data(`mutation { ${sale()} }`)
  const reply = tx.commit()
  await stopWait()
  expect(verdict(await reply)).toEqual(IN_DOUBT)

  const hooks = []
  const work = gateway.transaction(async ({ db, afterCommit }) => {
    afterCommit(() => hooks.push('ran'))
    await db.execute(`insert into sales values (${++ids})`)
  })
  const outcome = work.catch((error) => error.code)
  await stopWait()
  expect([await outcome, hooks]).toEqual(['COMMIT_UNKNOWN', []])
})

test('a repeat promises no more than the first reply could, and commits once the standby is back', async () => {
  const gateway = await withoutStandby()
  const request = `mutation { ${sale()} }`
  const send = (signal?) => gateway.send(request, undefined, { 'idempotency-key': 'sale' }, signal)
  const client = new AbortController()
  const first = send(client.signal).catch(() => {})
  await until(async () => (await waiting()).length > 0)
  client.abort()
  await first
  await until(async () => (await waiting()).length === 0)

  const second = send()
  await Promise.race([second, stopWait()])
  expect(verdict(await second)).toEqual(IN_DOUBT)

  await cluster.startStandby()
  const third = await send()
  expect([third.status, third.response.headers.get('idempotent-replayed')]).toEqual(['COMMITTED', 'true'])
  expect(await cluster.standby.sql`select from sales where id = ${ids}`).toHaveLength(1)
})

test('a commit that a shutdown cuts short is in doubt', async () => {
  const gateway = await withoutStandby()
  const reply = gateway.send(`mutation { ${sale()} }`)
  await until(async () => (await waiting()).length > 0)
  await gateway.close()
  expect(verdict(await reply)).toEqual(IN_DOUBT)
})

test('a commit that outlasts limits.transactionTime is in doubt, and a failover does drop it', async () => {
  const gateway = await withoutStandby({ limits: { transactionTime: 1500 } })
  const reply = await gateway.send(`mutation { ${sale()} }`)
  expect(verdict(reply)).toEqual(IN_DOUBT)
  expect(reply.errors[0].message).toContain('standby')
  await cluster.failOver()
  expect(await cluster.standby.sql`select from sales where id = ${ids}`).toHaveLength(0)
})
