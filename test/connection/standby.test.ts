import dns from 'node:dns/promises'
import { once } from 'node:events'
import { syncBuiltinESMExports } from 'node:module'
import { connect, createServer } from 'node:net'
import { pipeline } from 'node:stream'
import { afterAll, expect, onTestFinished, test, vi } from 'vitest'
import { startCluster } from '../support/cluster.ts'
import { until } from '../support/database.ts'
import { startGateway } from '../support/gateway.ts'
import { askPsql, hasPsql, open, refusal, useEnvironment } from './support.ts'

const cluster = await startCluster()
afterAll(() => cluster.remove())
const { primary, standby } = cluster
await primary.sql`create table notes (id serial primary key, body text)`

const SERVERS = { primary, standby }
const urlOf = (names, query = '') =>
  `postgres://postgres@${names.split(',').map((name) => `127.0.0.1:${SERVERS[name].port}`)}/postgres?${query}`
const WHICH = `case inet_server_port() when ${primary.port} then 'primary' else 'standby' end`
const WRITE = 'mutation { createNote(input: {body: "a"}) { id } }'

/** The servers that a pool reaches while its connection is ended and replaced, again and again. */
async function serversReached(sql, rounds = 3) {
  const reached = new Set()
  for (let round = 0; round < rounds; round++) {
    const [{ name, pid }] = await sql.unsafe(`select ${WHICH} as name, pg_backend_pid() as pid`)
    reached.add(name)
    await SERVERS[name].sql`select pg_terminate_backend(${pid})`
    await until(() => sql.stats.connections === 0)
  }
  return [...reached].sort()
}

async function gatewayOn(url) {
  useEnvironment()
  const gateway = await startGateway(url)
  onTestFinished(() => gateway.close())
  return gateway
}

const readiness = async (gateway) => (await fetch(new URL('/ready', gateway.url))).status

test.for(['primary,standby', 'standby,primary'])(
  'with %s, the gateway stays with the primary',
  async (names) => {
    const gateway = await gatewayOn(urlOf(names))
    const { sql, monitor } = gateway.engine.database
    expect(await serversReached(sql)).toEqual(['primary'])
    expect(await serversReached(monitor)).toEqual(['primary'])
    expect((await gateway.send(WRITE)).status).toBe('COMMITTED')
  },
)

test.for([
  ['standby,primary', 'read-write', 'primary'],
  ['standby,primary', 'primary', 'primary'],
  ['primary,standby', 'any', 'primary'],
  ['standby,primary', 'any', 'standby'],
  ['primary,standby', 'read-only', 'standby'],
  ['primary,standby', 'standby', 'standby'],
  ['primary,standby', 'prefer-standby', 'standby'],
  ['primary', 'prefer-standby', 'primary'],
])('with %s and target_session_attrs=%s, every connection goes to the %s', async ([names, wanted, name]) => {
  useEnvironment()
  const url = urlOf(names, `target_session_attrs=${wanted}`)
  if (hasPsql) expect(await askPsql(url, WHICH)).toBe(name)
  expect(await serversReached((await open(url)).sql)).toEqual([name])
})

test('load_balance_hosts=random spreads connections over the servers that fit', async () => {
  useEnvironment({ PGLOADBALANCEHOSTS: 'random' })
  const any = await open(urlOf('primary,standby', 'target_session_attrs=any'))
  expect(await serversReached(any.sql, 30)).toEqual(['primary', 'standby'])
  expect(await serversReached((await open(urlOf('standby,primary'))).sql)).toEqual(['primary'])
})

// Only Linux has a second loopback address from the start.
test.runIf(process.platform === 'linux')('each address of a name is tried until one fits', async () => {
  useEnvironment()
  const toStandby = createServer((client) => {
    pipeline(client, connect(standby.port, '127.0.0.1'), client, () => {})
  })
  await once(toStandby.listen(primary.port, '127.0.0.2'), 'listening')
  const lookup = vi
    .spyOn(dns, 'lookup')
    .mockResolvedValue([{ address: '127.0.0.2' }, { address: '127.0.0.1' }])
  syncBuiltinESMExports()
  onTestFinished(() => {
    lookup.mockRestore()
    syncBuiltinESMExports()
    toStandby.close()
  })
  for (const name of ['primary', 'standby']) {
    const { sql } = await open(`postgres://postgres@localhost:${primary.port}?target_session_attrs=${name}`)
    expect(await serversReached(sql, 1)).toEqual([name])
  }
  expect(lookup).toHaveBeenCalled()
})

test('a standby alone serves reads', async () => {
  const gateway = await gatewayOn(urlOf('standby'))
  expect(await gateway.data('{ note(by: {id: 0}) { id } }')).toEqual({ note: null })
  expect((await gateway.send(WRITE)).code).toBe('FORBIDDEN')
})

test('start-up says why no server fits', async () => {
  useEnvironment()
  expect(await refusal(urlOf('standby,standby'))).toMatch(/is a standby.*target_session_attrs=any/)
  expect(await refusal(urlOf('standby', 'target_session_attrs=read-write'))).toMatch(
    /is a standby.*target_session_attrs in databaseUrl/,
  )
})

// This test comes last, as it leaves the cluster failed over.
test('the gateway is not ready without a primary, follows a failover, and does not go back', async () => {
  const gateway = await gatewayOn(urlOf('primary,standby'))
  const { sql, monitor } = gateway.engine.database
  await primary.kill()
  await until(() => sql.stats.connections === 0)
  expect((await gateway.send(WRITE)).code).toBe('DATABASE_UNAVAILABLE')
  expect(await readiness(gateway)).toBe(503)

  await cluster.failOver()
  await until(async () => (await gateway.send(WRITE)).status === 'COMMITTED')
  await until(async () => (await readiness(gateway)) === 200)

  // The old primary comes back, and knows nothing of the failover.
  await primary.start()
  expect(await serversReached(sql)).toEqual(['standby'])
  expect(await serversReached(monitor)).toEqual(['standby'])
})
