import { expect, onTestFinished, test } from 'vitest'
import { until } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'
import { startProxy } from '../support/proxy.ts'
import { bearer, secret } from './support.ts'

const get = (gateway, path, headers = {}) => fetch(new URL(path, gateway.url), { headers })

async function metrics(gateway) {
  const lines = (await (await get(gateway, '/metrics')).text()).matchAll(/^lockgate_(\S+) (\S+)$/gm)
  return Object.fromEntries([...lines].map(([, name, value]) => [name, Number(value)]))
}

test('/metrics counts outcomes, waits, conflicts, retries, connections and open transactions', async () => {
  const { db, gateway } = await setUp({ pool: { size: 6 } })
  const write = (directive) =>
    `mutation ${directive} { updateAccount(by: {id: 1}, increment: {balance: 1}) { id } }`
  const rival = await db.rival('update accounts set balance = 5 where id = 1')
  await gateway.send(write('@lock(timeout: 0)'))
  const retried = gateway.send(write('@transaction(isolation: REPEATABLE_READ)'))
  await db.untilBlocked()
  await rival.commit()
  await retried
  await gateway.data('{ accounts { totalCount } }')
  await gateway.begin()
  await (await gateway.begin()).data(write(''))
  expect(await metrics(gateway)).toMatchObject({
    'transactions_total{outcome="committed"}': 1,
    'transactions_total{outcome="rolled_back"}': 2,
    'transactions_total{outcome="unknown"}': 0,
    'conflicts_total{code="LOCK_TIMEOUT"}': 1,
    'conflicts_total{code="SERIALIZATION_FAILURE"}': 1,
    retries_total: 1,
    lock_wait_seconds_count: 4,
    pool_size: 6,
    pool_connections_in_use: 1,
    pool_waiting: 0,
    open_transactions: 2,
  })
})

test('with auth, /metrics needs adminRole, and the probes need nothing', async () => {
  const { gateway, another } = await setUp({ auth: { jwt: { secret }, adminRole: 'operator' } })
  const admin = await bearer({ role: 'operator' })
  const refused = await get(gateway, '/metrics')
  expect([refused.status, refused.headers.get('www-authenticate')]).toEqual([401, 'Bearer'])
  expect((await get(gateway, '/metrics', await bearer({ role: 'member' }))).status).toBe(403)
  expect((await get(gateway, '/metrics', admin)).headers.get('content-type')).toContain('version=0.0.4')
  expect((await get(gateway, '/health')).status).toBe(200)
  await until(async () => (await get(gateway, '/ready')).status === 200)
  const withoutAdmin = await another({ auth: { jwt: { secret }, anonymousRole: 'visitor' } })
  for (const headers of [{}, admin]) expect((await get(withoutAdmin, '/metrics', headers)).status).toBe(403)
})

test('/ready follows the database and not the pool, and /health neither', async () => {
  const { db, another } = await setUp()
  const proxy = await startProxy(db.url)
  onTestFinished(proxy.close)
  const gateway = await another({ databaseUrl: proxy.url, pool: { size: 2 } })
  const status = async (path) => (await get(gateway, path)).status
  await db.rival('lock table stocks')
  const reads = [1, 2].map(() => gateway.send('{ stocks { totalCount } }'))
  await db.untilBlocked(2)
  await until(async () => (await status('/ready')) === 200)
  proxy.refusing = true
  proxy.cutAll()
  await Promise.all(reads)
  expect([await status('/ready'), await status('/health')]).toEqual([503, 200])
  proxy.refusing = false
  await until(async () => (await status('/ready')) === 200)
})
