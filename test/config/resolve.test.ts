import { describe, expect, test } from 'vitest'
import { type GatewayConfig, resolveConfig, resolveSettings } from '../../src/config/resolve.ts'
import * as demo from '../../src/demo/schema.ts'
import { SetupError } from '../../src/support/errors.ts'
import { isLoopback } from '../../src/support/loopback.ts'

const resolve = (config: unknown) => resolveConfig(config, () => undefined)
const SECRET = 's'.repeat(32)

async function refusal(config: unknown): Promise<string> {
  const error = await resolve(config).catch((thrown: unknown) => thrown)
  expect(error).toBeInstanceOf(SetupError)
  return String(error)
}

test('an empty config gets the documented defaults', async () => {
  const { settings, warnings } = await resolveSettings({})
  expect(warnings).toEqual([])
  expect(settings).toEqual({
    schemas: ['public'],
    tables: {},
    functions: [],
    showRaised: false,
    groupCommit: false,
    onlyOperations: false,
    lockManager: expect.objectContaining({ name: 'version' }),
    optimistic: true,
    readLockLevel: 10,
    writeLockLevel: 20,
    lockTimeout: -1,
    isolation: 'read committed',
    retries: 5,
    host: '127.0.0.1',
    port: 4000,
    instance: expect.stringMatching(/^\w+$/),
    pool: { size: 20, prepare: true },
    corsOrigins: [],
    playground: true,
    limits: {
      transactionTime: 60_000,
      idleHoldingLocks: 30_000,
      idle: 3_600_000,
      openTransactions: 10_000,
      rowsPerTransaction: 100_000,
      pageSize: 1000,
      depth: 20,
      bodyBytes: 10 * 1024 * 1024,
      batchSize: 20,
    },
  })
})

test.each([
  [{ lockTimeout: '1.1 S' }, { lockTimeout: 1100 }],
  [{ lockTimeout: '2min' }, { lockTimeout: 120_000 }],
  [
    { lockTimeout: '-1', port: ' 80 ' },
    { lockTimeout: -1, port: 80 },
  ],
  [
    { optimistic: 'FALSE', isolation: 'REPEATABLE_READ' },
    { optimistic: false, isolation: 'repeatable read' },
  ],
  [
    { lockManager: 'Mixed', readLockLevel: 'pessimistic-read', writeLockLevel: '50' },
    { readLockLevel: 30, writeLockLevel: 50 },
  ],
  [{ schemas: 'public, Sales' }, { schemas: ['public', 'Sales'] }],
  [{ corsOrigins: ['HTTPS://App.example/'] }, { corsOrigins: ['https://app.example'] }],
  [
    { host: '0.0.0.0', auth: 'None' },
    { auth: 'none', playground: false },
  ],
  [{ host: '[::1]' }, { host: '::1', playground: true }],
  [{ auth: { jwt: { secret: SECRET } } }, { auth: { jwt: { secret: SECRET, roleClaim: 'role' } } }],
  [
    { pool: null, tables: { stocks: null } },
    { pool: { size: 20 }, tables: { stocks: {} } },
  ],
  [{ databaseUrl: 'postgres://u:p@a:1,b:2/db' }, { databaseUrl: 'postgres://u:p@a:1,b:2/db' }],
])('%j is understood', async (config, expected) => {
  expect((await resolve(config)).settings).toMatchObject(expected)
})

test.each([
  [{ lockManger: null }, 'Unknown key "lockManger". Did you mean "lockManager"?'],
  [
    { tables: { t: { columns: { c: { hiden: true } } } } },
    'tables.t.columns.c: Unknown key "hiden". Did you mean "hidden"?',
  ],
  [{ tables: { t: { relations: { a: 'b c' } } } }, 'tables.t.relations.a: Expected a GraphQL name'],
  [{ lockManager: 'pesimistic' }, 'Did you mean "pessimistic"?'],
  [{ lockManager: 'pessimistic(VersionCheck=true)' }, 'Did you mean "VersionCheckOnReadLock"?'],
  [{ lockManager: 'pessimistic(VersionCheckOnReadLock=maybe)' }, 'true or false'],
  [{ lockManager: 'version(A=true)' }, 'It takes no options'],
  [{ readLockLevel: 15 }, 'readLockLevel: The version lock manager has no level "15"'],
  [{ retries: -1 }, 'retries: Expected a whole number from 0'],
  [{ pool: { size: 1 } }, 'pool.size: Expected a whole number from 2'],
  [{ lockTimeout: 2 ** 31 }, 'lockTimeout: Expected'],
  [{ lockTimeout: '1.000' }, 'lockTimeout: Expected'],
  [{ limits: { idle: '30 days' } }, 'limits.idle: Expected'],
  [{ host: 'localhost:4000' }, 'with no port'],
  [{ host: '0.0.0.0' }, 'Set auth.jwt'],
  [{ auth: 'jwt' }, 'auth: Expected "none", or'],
  [{ auth: {} }, 'auth.jwt: Expected'],
  [{ auth: { jwt: {} } }, 'exactly one of secret and jwksUrl'],
  [{ auth: { jwt: { secret: SECRET, jwksUrl: 'https://issuer.example/keys' } } }, 'exactly one'],
  [{ auth: { jwt: { secret: 'short' } } }, 'at least 32 bytes'],
  [{ auth: { jwt: { secret: SECRET }, roles: [] } }, 'auth.roles: Name at least one role'],
  [{ auth: { jwt: { secret: SECRET }, roles: ['staff', 'none'] } }, 'auth.roles: "none" is not a role'],
  [JSON.parse('{"instance": 9007199254740993}'), 'instance: Expected'],
  [{ databaseUrl: 'postgres://u:12/34@host/db' }, 'percent-encoded'],
  [{ drizzleSchema: {} }, 'no Drizzle table'],
])('%j is refused', async (config, message) => {
  expect(await refusal(config)).toContain(message)
})

test.each<[GatewayConfig, string[]]>([
  [{ readLockLevel: 'write' }, ['readLockLevel: It has no effect']],
  [{ readLockLevel: 'write', optimistic: false }, []],
  [{ lockManager: 'none' }, ['@lock has no effect']],
  [{ drizzleSchema: demo, schemas: ['public'] }, ['schemas: It has no effect']],
  [{ auth: { jwt: { secret: SECRET }, roles: ['staff'], adminRole: 'ops' } }, ['auth.adminRole: No token']],
  [{ auth: { jwt: { secret: SECRET }, roles: ['ops', 'staff'], adminRole: 'ops' } }, []],
])('a setting without effect gets a warning (%#)', async (config, expected) => {
  expect((await resolveSettings(config)).warnings).toEqual(
    expected.map((each) => expect.stringContaining(each)),
  )
})

test('jwksUrl without an audience gets a warning', async () => {
  const warningsOf = async (jwt) => (await resolveSettings({ auth: { jwt } })).warnings
  const jwksUrl = 'https://issuer.example/keys'
  expect(await warningsOf({ jwksUrl, issuer: 'them' })).toEqual([
    expect.stringContaining('Set auth.jwt.audience'),
  ])
  expect(await warningsOf({ jwksUrl, audience: 'api' })).toEqual([])
  expect(await warningsOf({ secret: SECRET })).toEqual([])
})

describe("a user's manager", () => {
  const policy = { checkVersion: true, raiseVersion: false }
  const manager = { name: 'mine', levels: { AUDIT: 12 }, policy: () => policy }

  test('is kept as it is, and its levels can be named', async () => {
    const { settings } = await resolveSettings({ lockManager: manager, readLockLevel: 'audit' })
    expect(settings.lockManager).toBe(manager)
    expect(settings.readLockLevel).toBe(12)
  })

  test.each([
    [{ name: undefined }, 'no valid "name"'],
    [{ levels: { 'read-ish': 5 } }, 'GraphQL cannot spell'],
    [{ levels: { HALF: 1.5 } }, 'whole number'],
    [{ levels: { READ: 11 } }, 'READ is always 10'],
    [{ levels: { read: 11 } }, 'differ only in letter case'],
    [{ acquire: true }, '"acquire" must be a function'],
    [{ policy: async () => policy }, 'policy(10), for READ, must return'],
    [{ policy: () => ({ ...policy, rowlock: 'shared' }) }, 'Did you mean "rowLock"?'],
    [{ policy: () => ({ ...policy, rowLock: true }) }, 'Use "shared" or "exclusive"'],
  ])('is refused when its shape is wrong (%#)', async (change, message) => {
    expect(await refusal({ lockManager: { ...manager, ...change } })).toContain(message)
  })
})

test('only names and addresses of this machine are loopback', () => {
  const own = ['localhost', 'LOCALHOST', '127.0.0.1', '127.9.9.9', '::1', '[::1]', '::ffff:127.0.0.1']
  const others = ['0.0.0.0', '::', '', '127.0.0.1.example.com', 'localhost.example.com', '192.0.2.1']
  expect([...own, ...others].filter(isLoopback)).toEqual(own)
})
