import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, expect, test } from 'vitest'
import { startServer } from '../support/cluster.ts'
import { until } from '../support/database.ts'
import { ask, askPsql, hasPsql, makeCertificates, open, refusal, useEnvironment } from './support.ts'

const folder = mkdtempSync(join(tmpdir(), 'lockgate-certificates-'))
afterAll(() => rmSync(folder, { recursive: true }))
makeCertificates(folder)
const file = (name) => join(folder, name)
const text = (name) => readFileSync(file(name), 'utf8')

// The name of each role says how the server lets it in.
const server = await startServer({
  settings: { ssl: 'on', ssl_ca_file: 'ca.crt' },
  files: Object.fromEntries(['server.crt', 'server.key', 'ca.crt'].map((name) => [name, text(name)])),
  hba: [
    'host all either all trust',
    'hostssl all tls all trust',
    'hostnossl all plain all trust',
    'hostssl all holder all cert',
    'hostssl all scram all scram-sha-256',
  ],
})
afterAll(() => server.remove())
for (const role of ['either', 'tls', 'plain', 'holder', 'scram'])
  await server.sql.unsafe(`create role ${role} login password 'hunter2'`)

/** The server's certificate is for localhost, and not for this address. */
const urlOf = (role, query) =>
  `postgres://${role}:hunter2@127.0.0.1:${server.port}/postgres?${query.replaceAll('./', `${folder}/`)}`
const BY_NAME = `host=localhost&hostaddr=127.0.0.1&port=${server.port}`
const VERSION = "select coalesce(version, 'plain') from pg_stat_ssl where pid = pg_backend_pid()"
const TLS = 'TLSv1.3'
const [OURS, OTHERS] = [{ PGSSLROOTCERT: file('ca.crt') }, { PGSSLROOTCERT: file('other.crt') }]

async function expectOutcome(url, outcome) {
  if (typeof outcome === 'string') return expect(await ask(url, VERSION)).toBe(outcome)
  const message = await refusal(url)
  expect(message).toMatch(outcome)
  expect(message).not.toContain('hunter2')
}

test.for(
  [
    ['either', '', TLS],
    ['tls', '', TLS],
    ['plain', '', 'plain'],
    ['either', 'sslmode=disable', 'plain', { PGSSLMODE: 'require' }],
    ['tls', 'sslmode=disable', /pg_hba\.conf/],
    ['either', 'sslmode=allow', 'plain'],
    ['tls', 'sslmode=allow', TLS],
    ['plain', 'sslmode=prefer', 'plain'],
    ['tls', 'sslmode=require', TLS],
    ['plain', 'sslmode=require', /pg_hba\.conf/],
    ['plain', 'requiressl=1', /pg_hba\.conf/],
    ['either', 'sslmode=require', TLS, OURS],
    ['either', 'sslmode=require', /certificate.*other\.crt.*PGSSLROOTCERT/, OTHERS],
    ['tls', '', /certificate.*other\.crt.*PGSSLROOTCERT/, OTHERS],
    ['either', '', 'plain', OTHERS],
    [
      'either',
      'sslmode=require',
      /\.postgresql\/root\.crt/,
      {},
      { '.postgresql/root.crt': text('other.crt') },
    ],
    ['either', 'sslmode=verify-ca', TLS, {}, { '.postgresql/root.crt': text('ca.crt') }],
    ['either', 'sslmode=verify-ca&sslrootcert=./ca.crt', TLS, OTHERS],
    ['either', 'sslmode=verify-ca', /certificate.*sslrootcert/],
    ['either', 'sslmode=verify-full', /certificate is not for "127\.0\.0\.1".*verify-ca/, OURS],
    ['either', `sslmode=verify-full&${BY_NAME}`, TLS, OURS],
    ['either', BY_NAME, /other\.crt/, { PGSSLMODE: 'verify-full', ...OTHERS }],
    ['either', 'sslmode=verify-ca&sslrootcert=./none.crt', /sslrootcert in databaseUrl .*none\.crt/],
    ['either', 'sslmode=verify-ca&sslrootcert=./index', /sslrootcert .*index.*no certificate/],
    ['either', 'sslmode=disable&sslrootcert=./none.crt', 'plain'],
    ['either', 'sslmode=verify-ca&sslcrl=./empty.crl', TLS, OURS],
    ['either', 'sslmode=verify-ca&sslcrl=./revoked.crl', /revoked/, OURS],
    ['either', 'sslmode=verify-ca&sslcrldir=./lists', /revoked/, OURS],
    ['either', 'sslmode=require', /revoked/, OURS, { '.postgresql/root.crl': text('revoked.crl') }],
    ['either', 'ssl_max_protocol_version=TLSv1.2', 'TLSv1.2'],
    [
      'either',
      'ssl_min_protocol_version=TLSv1.3&ssl_max_protocol_version=TLSv1.2',
      /ssl_min_protocol_version/,
    ],
    ['holder', '', /client certificate/],
    ['holder', 'sslcert=./client.crt&sslkey=./client.key', TLS],
    ['holder', '', TLS, { PGSSLCERT: file('client.crt'), PGSSLKEY: file('client.key') }],
    [
      'holder',
      '',
      TLS,
      {},
      { '.postgresql/postgresql.crt': text('client.crt'), '.postgresql/postgresql.key': text('client.key') },
    ],
    ['holder', 'sslcert=./client.crt&sslkey=./locked.key&sslpassword=hunter2', TLS],
    ['holder', 'sslcert=./client.crt&sslkey=./locked.key&sslpassword=hunter22', /locked\.key.*sslpassword/],
    ['holder', 'sslcert=./client.crt', /postgresql\.key.*sslkey/],
    ['holder', 'sslcert=./none.crt', /sslcert in databaseUrl .*none\.crt/],
    ['scram', 'channel_binding=require', TLS],
  ].map(([role, query, outcome, variables = {}, files = {}]) => ({
    given: [query, ...Object.keys(variables), ...Object.keys(files)].filter(Boolean).join(', ') || 'nothing',
    ...{ role, query, outcome, variables, files },
  })),
)(
  'as in psql, the role $role with $given gets $outcome',
  async ({ role, query, outcome, variables, files }) => {
    useEnvironment(variables, files)
    const url = urlOf(role, query)
    if (hasPsql) {
      const expected = typeof outcome === 'string' ? outcome : 'refused'
      expect(await askPsql(url, VERSION).catch(() => 'refused')).toBe(expected)
    }
    await expectOutcome(url, outcome)
  },
)

test.for([
  ['either', 'sslrootcert=./other.crt', /other\.crt/],
  ['either', 'sslmode=require&sslrootcert=./none.crt', /none\.crt/],
  ['either', 'ssl=true', /certificate.*sslmode=require/],
  ['either', 'ssl=require', TLS],
  ['either', `sslrootcert=system&${BY_NAME}`, /certificate/],
  ['holder', 'sslcert=./client.crt&sslkey=./client.key&sslcertmode=disable', /client certificate/],
])('beyond psql 15, the role %s with %s gets %s', async ([role, query, outcome]) => {
  useEnvironment()
  await expectOutcome(urlOf(role, query), outcome)
})

test('sslnegotiation=direct works where the server has it', async () => {
  useEnvironment()
  const [{ has }] = await server.sql`select current_setting('server_version_num')::int >= 170000 as has`
  await expectOutcome(urlOf('either', 'sslnegotiation=direct'), has ? TLS : /sslnegotiation.*17/)
})

test('a statement is cancelled over the same kind of connection', async () => {
  useEnvironment(OURS)
  const { sql } = await open(urlOf('tls', `sslmode=verify-full&${BY_NAME}`))
  const sleeping = sql`select pg_sleep(60)`.execute()
  await until(
    async () => (await server.sql`select from pg_stat_activity where wait_event = 'PgSleep'`).length,
  )
  sleeping.cancel()
  await expect(sleeping).rejects.toMatchObject({ code: '57014' })
})
