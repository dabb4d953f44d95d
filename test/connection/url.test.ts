import { once } from 'node:events'
import { chmodSync, rmSync, symlinkSync } from 'node:fs'
import { createServer, Socket } from 'node:net'
import { join } from 'node:path'
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { redact } from '../../src/config/redact.ts'
import { parseUrl } from '../../src/database/connection/url.ts'
import { startServer } from '../support/cluster.ts'
import { ask, askPsql, hasPsql, open, refusal, useEnvironment } from './support.ts'

const server = await startServer({
  hba: ['local all ann scram-sha-256', 'host all ann 127.0.0.1/32 scram-sha-256', 'host all all all trust'],
})
afterAll(() => server.remove())
await server.sql.unsafe(`create role ann login password 'hunter2+:/'`)
await server.sql.unsafe('create database "the shop"')

const { url, port, socketFolder } = server
const annUrl = `postgres://ann@127.0.0.1:${port}/postgres`
const annLine = `127.0.0.1:${port}:*:ann:hunter2+\\:/`
const service = `# Ours\n[other]\nport=1\n\n[shop]\nhost=127.0.0.1\nport=${port}\nuser=postgres\ndbname=the shop\n`

const TRANSPORT = "case when inet_server_addr() is null then 'socket' else 'tcp' end"
const [USER, DATABASE] = ['current_user', 'current_database()']
const setting = (name) => `current_setting('${name}')`

/** What it is, the URL, an expression, its value, the environment, and the files of the home folder. */
const AS_PSQL = [
  [
    'a socket folder in host=',
    `postgres://postgres@/postgres?host=${socketFolder}&port=${port}`,
    TRANSPORT,
    'socket',
  ],
  [
    'a socket folder before the path',
    `postgres://postgres@${encodeURIComponent(socketFolder)}:${port}`,
    TRANSPORT,
    'socket',
  ],
  ['a port with no host', `postgres://postgres@:${port}/postgres?host=${socketFolder}`, TRANSPORT, 'socket'],
  [
    'a socket, where sslmode has no say',
    `${url}?host=${socketFolder}&sslmode=verify-full`,
    TRANSPORT,
    'socket',
  ],
  [
    'a dead socket and then a host',
    `postgres://postgres@/?host=${socketFolder}/none,127.0.0.1&port=1,${port}`,
    TRANSPORT,
    'tcp',
  ],
  ['hostaddr', `${url}?host=${socketFolder}/none&hostaddr=127.0.0.1`, TRANSPORT, 'tcp'],
  ['PGHOSTADDR', `postgres://postgres@:${port}`, TRANSPORT, 'tcp', { PGHOSTADDR: '127.0.0.1' }],
  [
    'the environment alone',
    'postgresql://',
    DATABASE,
    'the shop',
    { PGHOST: socketFolder, PGPORT: `${port}`, PGUSER: 'postgres', PGDATABASE: 'the shop' },
  ],
  ['dbname=', `${url}?dbname=the%20shop`, DATABASE, 'the shop', { PGDATABASE: 'other' }],
  ['a + in password=', `${url}?user=ann&password=hunter2+:/`, USER, 'ann'],
  ['PGPASSWORD', annUrl, USER, 'ann', { PGPASSWORD: 'hunter2+:/' }],
  ['~/.pgpass', annUrl, USER, 'ann', {}, { '.pgpass': `#*:*:*:*:no\n*:*:*:bob:no\n${annLine}\n*:*:*:*:no` }],
  ['PGPASSFILE', annUrl, USER, 'ann', { PGPASSFILE: '~/passwords' }, { passwords: annLine }],
  [
    'a socket folder in ~/.pgpass',
    `${annUrl}?host=${socketFolder}`,
    USER,
    'ann',
    {},
    { '.pgpass': annLine.replace('127.0.0.1', socketFolder) },
  ],
  [
    'service=',
    'postgres://?service=shop',
    DATABASE,
    'the shop',
    { PGDATABASE: 'other' },
    { '.pg_service.conf': service },
  ],
  [
    'PGSERVICE, beneath the URL',
    'postgres:///postgres',
    DATABASE,
    'postgres',
    { PGSERVICE: 'shop', PGSERVICEFILE: '~/services' },
    { services: service },
  ],
  [
    "the system's services",
    'postgres://?service=shop',
    DATABASE,
    'the shop',
    {},
    { 'pg_service.conf': service },
  ],
  ['options=', `${url}?options=-c%20app.sum%3D1+1`, setting('app.sum'), '1+1'],
  ['PGOPTIONS', url, setting('work_mem'), '7MB', { PGOPTIONS: '-c work_mem=7MB' }],
  ['PGTZ', url, setting('TimeZone'), 'Asia/Tokyo', { PGTZ: 'Asia/Tokyo' }],
  ['application_name=', `${url}?application_name=a`, setting('application_name'), 'a', { PGAPPNAME: 'b' }],
  ['PGAPPNAME', `${url}?fallback_application_name=a`, setting('application_name'), 'b', { PGAPPNAME: 'b' }],
  ...[
    'keepalives=1&keepalives_idle=30&keepalives_interval=10&keepalives_count=3&tcp_user_timeout=9000',
    'gssencmode=disable&krbsrvname=postgres',
    'gssencmode=prefer&sslcompression=0&sslsni=1&channel_binding=prefer',
    'target_session_attrs=any',
    'replication=false&connect_timeout=0&',
    'requirepeer=nobody',
  ].map((query) => [query, `${url}?${query}`, USER, 'postgres']),
  ['PGTARGETSESSIONATTRS=any', url, USER, 'postgres', { PGTARGETSESSIONATTRS: 'any' }],
]

describe('as in psql', () => {
  test.for(AS_PSQL)('%s', async ([, url, expression, value, variables, files]) => {
    useEnvironment(variables, files)
    if (hasPsql) expect(await askPsql(url, expression)).toBe(value)
    expect(await ask(url, expression)).toBe(value)
  })

  test('passfile=', async () => {
    const home = useEnvironment({}, { passwords: annLine })
    expect(await ask(`${annUrl}?passfile=${home}/passwords`, USER)).toBe('ann')
  })

  test('no host at all is this machine, by TCP or by a socket in a usual place', async () => {
    useEnvironment({ PGHOST: undefined })
    expect(await ask(`postgres://postgres@:${port}/postgres`, USER)).toBe('postgres')
    const local = await startServer({ hba: ['host all all all reject'] })
    const socket = `.s.PGSQL.${local.port}`
    onTestFinished(() => local.remove())
    symlinkSync(join(local.socketFolder, socket), join('/tmp', socket))
    onTestFinished(() => rmSync(join('/tmp', socket)))
    expect(await ask(`postgres://postgres@/postgres?port=${local.port}`, TRANSPORT)).toBe('socket')
  })

  test.for([
    ['', [true, 60_000]],
    ['keepalives_idle=7', [true, 7000]],
    ['keepalives=0&keepalives_idle=7', undefined],
  ])('keep-alive with "%s"', async ([query, expected]) => {
    useEnvironment()
    const spy = vi.spyOn(Socket.prototype, 'setKeepAlive')
    onTestFinished(() => spy.mockRestore())
    await open(`${url}?${query}`)
    expect(spy.mock.lastCall).toEqual(expected)
  })

  test('connect_timeout bounds the wait for a host, and the next is tried', async () => {
    useEnvironment()
    const silent = await silentPort()
    expect(await refusal(`${url}?port=${silent}&connect_timeout=0.05`)).toMatch(/0.05 s.*connect_timeout/)
    const both = `postgres://postgres@127.0.0.1:${silent},127.0.0.1:${port}/postgres?connect_timeout=1`
    expect(await ask(both, USER)).toBe('postgres')
  })
})

/** A port that takes connections and never answers. */
async function silentPort() {
  const listener = createServer((socket) => socket.resume()).listen(0, '127.0.0.1')
  await once(listener, 'listening')
  onTestFinished(() => void listener.close())
  return listener.address().port
}

describe('beyond psql', () => {
  test.for([
    ['search_path=a,b', setting('search_path'), 'a,b'],
    ['options=-c+work_mem%3D7MB', setting('work_mem'), '7MB'],
    ['default_transaction_isolation=repeatable+read', setting('transaction_isolation'), 'repeatable read'],
    ['database=the%20shop', DATABASE, 'the shop'],
    [`host=127.0.0.1:${port}`, TRANSPORT, 'tcp'],
    ['ssl=false', setting('application_name'), 'lockgate'],
    ['fallback_application_name=a', setting('application_name'), 'a'],
    ['load_balance_hosts=random&sslcertmode=allow&max_protocol_version=latest', USER, 'postgres'],
  ])('%s', async ([query, expression, value]) => {
    useEnvironment()
    expect(await ask(`${url}?${query}`, expression)).toBe(value)
  })

  test("the driver's own parameters reach it", async () => {
    useEnvironment()
    const { sql } = await open(`${url}?idle_timeout=5&max_lifetime=6&keep_alive=7&fetch_types=false`)
    expect(sql.options).toMatchObject({ idle_timeout: 5, max_lifetime: 6, keep_alive: 7, fetch_types: false })
  })

  test('a parameter without effect gets a notice, and text stays UTF-8', async () => {
    useEnvironment()
    const { sql, notices } = await open(
      `${url}?max=3&prepare=false&keepalives_count=3&client_encoding=LATIN1`,
    )
    expect(await sql`select chr(233) as letter`).toEqual([{ letter: 'é' }])
    expect(notices).toEqual([
      expect.stringMatching(/^max in databaseUrl has no effect.*pool\.size/),
      expect.stringMatching(/^prepare .*pool\.prepare/),
      expect.stringMatching(/^keepalives_count /),
      expect.stringMatching(/^client_encoding /),
    ])
  })

  test('a server without TLS is read through the shared buffer', async () => {
    useEnvironment()
    const { sql } = await open(url)
    const spy = vi.spyOn(Socket.prototype, 'push')
    onTestFinished(() => spy.mockRestore())
    await sql`select 'through the stream'`
    expect(spy.mock.calls.join()).not.toContain('through the stream')
  })
})

test.for([
  ['postgres://u@[::1]:1,[::2],c:3/d', { user: 'u', host: '::1,::2,c', port: '1,,3', dbname: 'd' }],
  ['postgres://u%40x:a@b:c@h?user=v', { user: 'v', password: 'a@b:c', host: 'h' }],
  ['postgres://h:secret/db', undefined],
  ['postgres://h/db?user=a%00b', undefined],
])('the parts of %s', ([url, parts]) => {
  const parsed = parseUrl(url)
  expect(parsed && Object.fromEntries(parsed)).toEqual(parts)
})

describe('a refusal names the cause and the fix, and no password', () => {
  const withPassword = url.replace('@', ':hunter2@')
  test.for([
    ['schema=public', /schema in databaseUrl .*Prisma.* schemas/],
    ['currentSchema=shop', /currentSchema .* schemas/],
    ['pgbouncer=true', /pgbouncer .*pool\.prepare/],
    ['connection_limit=5', /connection_limit .*pool\.size/],
    ['sslaccept=strict', /sslaccept .*sslmode=verify-full/],
    ['sslMode=require', /sslMode .*Did you mean "sslmode"/],
    ['sslmode=required', /sslmode in databaseUrl must be one of .*verify-full/],
    ['sslmode=require', /has no TLS.*sslmode in databaseUrl/],
    ['gssencmode=require', /gssencmode .*GSSAPI.*sslmode=verify-full/],
    ['', /PGGSSENCMODE .*GSSAPI/, { PGGSSENCMODE: 'require' }],
    ['', /has no TLS.*PGREQUIRESSL/, { PGREQUIRESSL: '1' }],
    ['channel_binding=require', /channel_binding/],
    ['', /PGREQUIREAUTH/, { PGREQUIREAUTH: 'scram-sha-256' }],
    ['require_auth=scram', /require_auth in databaseUrl must list .*scram-sha-256/],
    [`host=${socketFolder}&requirepeer=postgres`, /requirepeer .*Remove it/],
    ['sslcertmode=require', /sslcertmode .*pg_hba\.conf/],
    ['replication=database', /replication .*Remove it/],
    ['scram_client_key=hunter2', /scram_client_key .*password/],
    ['target_session_attrs=master', /target_session_attrs .*read-write/],
    ['connect_timeout=soon', /connect_timeout in databaseUrl must be a number/],
    ['port=70000', /port in databaseUrl .*65535/],
    [`port=${port},${port}`, /2 ports for 1 host/],
    [`host=@${socketFolder}`, /host .*abstract socket/],
    ['hostaddr=localhost', /hostaddr .*IP address/],
    ['service=shop', /"shop".*\.pg_service\.conf/],
    ['colour=red', /"colour".*Remove it from databaseUrl/],
    ['password=hunter2&hunter2', /percent-encoded/],
  ])('of "%s" is %s', async ([query, expected, variables]) => {
    useEnvironment(variables)
    const message = await refusal(`${withPassword}?${query}`)
    expect(message).toMatch(expected)
    expect(message).not.toContain('hunter2')
  })

  test('a password file that others can read', async () => {
    const home = useEnvironment({}, { '.pgpass': annLine })
    chmodSync(join(home, '.pgpass'), 0o644)
    expect(await refusal(annUrl)).toMatch(/\.pgpass.*chmod 600/)
  })

  test('no password', async () => {
    useEnvironment()
    expect(await refusal(annUrl)).toMatch(/asks for a password.*PGPASSWORD/)
  })

  test('a socket that is not there', async () => {
    const home = useEnvironment()
    expect(await refusal(`postgres://postgres@:${port}/shop`)).toContain(`"shop" at ${home}/.s.PGSQL.${port}`)
  })

  test('a secret inside options= is not shown', () => {
    expect(redact('postgres://h/db?options=-c%20app.secret%3Dhunter2')).not.toContain('hunter2')
  })
})
