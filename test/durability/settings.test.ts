import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { startServer } from '../support/cluster.ts'
import { until } from '../support/database.ts'
import { startGateway } from '../support/gateway.ts'

/** The server's settings change under a running gateway, so this file has a server of its own. */

let server

beforeAll(async () => {
  server = await startServer()
  await server.sql.unsafe(`
    create table samples (id int primary key, at timestamptz, day date, ratio float8, blob bytea, tags text[]);
    insert into samples values (1, '2030-01-31 12:00Z', '2030-01-31', 0.1::float8 + 0.2, 'abc');
    create table shifts (at timestamptz primary key, n int);
    insert into shifts values ('2030-01-31 12:00Z', 0);
    create view settings as select current_setting('transaction_isolation') as isolation,
      current_setting('lock_timeout') as lock_timeout, current_setting('statement_timeout') as statement_timeout;
    create table visits (n int);
    create function visit() returns int language sql as 'insert into visits values (1) returning n';
    create view counters as select visit();`)
})
afterAll(() => server?.remove())

/** Replaces the server's settings, and waits until it has passed them on to its sessions. */
async function reload(settings) {
  const loadedAt = async () => (await server.sql`select pg_conf_load_time()::text as at`)[0].at
  const before = await loadedAt()
  await server.sql`alter system reset all`
  for (const [name, value] of Object.entries(settings))
    await server.sql.unsafe(`alter system set ${name} = '${value}'`)
  await server.sql`select pg_reload_conf()`
  await until(async () => (await loadedAt()) !== before)
}

async function startedWith(settings) {
  await reload(settings)
  const gateway = await startGateway(server.url)
  onTestFinished(() => gateway.close())
  return gateway
}

test.each([
  ['serializable', 'read committed', 'SERIALIZABLE'],
  ['read committed', 'serializable', 'READ_COMMITTED'],
])('when the default isolation goes from %s to %s, %s holds', async (before, after, asked) => {
  const gateway = await startedWith({ default_transaction_isolation: before })
  await reload({ default_transaction_isolation: after })
  for (const _ of [1, 2]) {
    const { settings } = await gateway.data(`mutation @transaction(isolation: ${asked}) {
      updateSample(by: {id: 1}, set: {tags: []}) { id } settings { nodes { isolation } } }`)
    expect(settings.nodes).toEqual([{ isolation: before }])
  }
})

test('values keep their forms', async () => {
  const gateway = await startedWith({})
  const selection = '{ at day ratio blob tags }'
  const write = `mutation { sample: updateSample(by: {id: 1}, set: {tags: ["a", null]}) ${selection} }`
  const before = await gateway.data(write)
  await reload({ DateStyle: 'German', extra_float_digits: 0, bytea_output: 'escape', array_nulls: 'off' })
  expect([await gateway.data(write), await gateway.data(`{ sample(by: {id: 1}) ${selection} }`)]).toEqual([
    before,
    before,
  ])
})

test("a wait without a limit has none, and the server's own statement_timeout is the current one", async () => {
  const gateway = await startedWith({})
  await reload({ lock_timeout: '5s', statement_timeout: '20s' })
  const { settings } = await gateway.data(`mutation {
    lockSample(by: {id: 1}, timeout: 1000) { id } settings { nodes { lockTimeout statementTimeout } } }`)
  const alone = await gateway.data('mutation { settings { nodes { lockTimeout statementTimeout } } }')
  expect([...settings.nodes, ...alone.settings.nodes]).toEqual(
    [1, 2].map(() => ({ lockTimeout: '0', statementTimeout: '20s' })),
  )
})

test('a key is the same row in another time zone', async () => {
  const gateway = await startedWith({ TimeZone: 'UTC' })
  const tx = await gateway.begin()
  await tx.data('mutation { shifts { nodes { n } } }')
  await reload({ TimeZone: 'Asia/Tokyo' })
  await server.sql`update shifts set n = 100`
  const reply = await tx.send(
    'mutation { updateShift(by: {at: "2030-01-31T12:00:00Z"}, set: {n: 1}) { n } commitTransaction }',
  )
  expect(reply.code).toBe('VERSION_CONFLICT')
})

test('a query of one statement cannot write', async () => {
  const gateway = await startedWith({})
  const response = await fetch(
    `${gateway.url}?query=${encodeURIComponent('{ counters { nodes { visit } } }')}`,
  )
  expect((await response.json()).errors?.[0].extensions.code).toBe('FORBIDDEN')
  expect(await server.sql`select from visits`).toHaveLength(0)
})
