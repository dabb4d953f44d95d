import { fileURLToPath } from 'node:url'
import { describe, expect, test } from 'vitest'
import { describeConfig } from '../../src/config/describe.ts'
import { type Flags, loadConfig } from '../../src/config/load.ts'
import { SetupError } from '../../src/support/errors.ts'
import { type Files, project } from './project.ts'

const load = (files: Files, environment = {}, flags: Flags = {}) =>
  loadConfig(flags, environment, project(files))
const yaml = (text: string | Buffer) => ({ 'lockgate.config.yaml': text })
const utf16 = (text: string) => Buffer.from(text, 'utf16le')

async function refusal(...args: Parameters<typeof load>): Promise<string> {
  const error = await load(...args).catch((thrown: unknown) => thrown)
  expect(error).toBeInstanceOf(SetupError)
  return String(error)
}

describe('the same config, however it is written', () => {
  const SPEC = 'pessimistic(VersionCheckOnReadLock=true)'
  const YAML = `lockManager: ${SPEC}\nlockTimeout: 30000\npool:\n  size: 5\n`
  const OBJECT = `{ lockManager: '${SPEC}', lockTimeout: 30_000, pool: { size: 5 } }`
  const DOTENV = `LOCKGATE_LOCK_MANAGER="${SPEC}"\r\nexport LOCKGATE_LOCK_TIMEOUT=30s # long\r\nLOCKGATE_POOL_SIZE = 5`

  test.each<[string, Files]>([
    ['clean', yaml(YAML)],
    ['a byte-order mark and CRLF', yaml(`\uFEFF${YAML.replaceAll('\n', '\r\n')}`)],
    ['UTF-16', yaml(utf16(`\uFEFF${YAML}`))],
    ['UTF-16, big-endian and unmarked', yaml(utf16(YAML).swap16())],
    ['a comment in Latin-1', yaml(Buffer.from(`# é\n${YAML}`, 'latin1'))],
    [
      'loosely',
      {
        'lockgate.config.yml':
          'lockManager: Pessimistic ( versioncheckonreadlock = TRUE, )\nlockTimeout: 30 s\npool: {size: "5"}\nauth:',
      },
    ],
    [
      'JSON with comments',
      {
        'lockgate.config.json': `{ // ours\n"$schema": "x", "lockManager": "${SPEC}", /* */ "lockTimeout": "30s", "pool": {"size": 5,},}`,
      },
    ],
    ['TypeScript', { 'lockgate.config.ts': `const config: object = ${OBJECT}\nexport default config` }],
    ['TypeScript in UTF-16', { 'lockgate.config.ts': utf16(`\uFEFFexport default ${OBJECT}`) }],
    ['an ES module', { 'lockgate.config.mjs': `export default ${OBJECT}` }],
    ['an ES module named .js', { 'lockgate.config.js': `export default ${OBJECT}` }],
    ['CommonJS', { 'lockgate.config.js': `module.exports = ${OBJECT}` }],
    ['.env', { '.env': utf16(`\uFEFF${DOTENV}`) }],
  ])('%s', async (_, files) => {
    expect(await load(files)).toMatchObject({
      settings: { lockTimeout: 30_000, pool: { size: 5, prepare: true } },
      lockManagerSpec: 'pessimistic(VersionCheckOnReadLock=true, VersionUpdateOnWriteLock=false)',
      warnings: [],
    })
  })
})

test('flags win over the environment, then .env, then the file, and each value knows its origin', async () => {
  const loaded = await load(
    {
      ...yaml('port: 1\nretries: 1\ninstance: 007\npool: {size: 3, prepare: no}'),
      '.env': 'PORT=2\nLOCKGATE_RETRIES=2\nLOCKGATE_POOL_SIZE=4',
    },
    { PORT: '3', LOCKGATE_RETRIES: '3', DATABASE_URL: '' },
    { port: '4' },
  )
  expect(describeConfig(loaded).map(({ key, value, origin }) => `${key} ${value} ${origin}`)).toEqual(
    expect.arrayContaining([
      'port 4 --port',
      'retries 3 LOCKGATE_RETRIES',
      'pool.size 4 LOCKGATE_POOL_SIZE in .env',
      'pool.prepare false lockgate.config.yaml',
      'instance 007 lockgate.config.yaml',
      'databaseUrl (embedded) default',
    ]),
  )
})

test('auth.roles can come from the environment, in its order', async () => {
  const loaded = await load(
    {},
    { LOCKGATE_AUTH_JWT_SECRET: 's'.repeat(32), LOCKGATE_AUTH_ROLES: 'staff, customer' },
  )
  expect(loaded.settings.auth.roles).toEqual(['staff', 'customer'])
  expect(describeConfig(loaded)).toContainEqual({
    key: 'auth.roles',
    value: '[staff, customer]',
    origin: 'LOCKGATE_AUTH_ROLES',
  })
})

test('a variable or a file that is nearly right gets a warning', async () => {
  const { warnings } = await load({ 'lockgate.yaml': '' }, { LOCKGATE_LOCK_MANGER: 'none' })
  expect(warnings).toEqual([
    expect.stringContaining('lockgate.yaml is not read'),
    expect.stringContaining('Did you mean "LOCKGATE_LOCK_MANAGER"?'),
  ])
})

test.each<[Files, string]>([
  [{ ...yaml(''), 'lockgate.config.json': '' }, 'more than one config file'],
  [yaml('pool:\n  sise: 3'), 'lockgate.config.yaml: pool: Unknown key "sise". Did you mean "size"?'],
  [yaml('port:\u00A01\nretries: 2'), 'no-break space'],
  [yaml('prot:'), 'lockgate.config.yaml: Unknown key "prot"'],
  [yaml('port: 1\nport: 2'), 'line 2: The key "port" is set twice'],
  [yaml('pool:\n\tsize: 3'), 'line 2: This is not valid YAML'],
  [
    yaml('lockManager: pessimistic(VersionCheckOnReadLock=true'),
    'lockManager: The closing bracket is missing',
  ],
  [yaml(Buffer.from('versionColumn: é', 'latin1')), 'line 1: The text is neither UTF-8 nor UTF-16'],
  [{ 'lockgate.config.json': '{"port": 1,\n"port": 2}' }, 'line 2: The key "port" is set twice'],
  [{ 'lockgate.config.json': '{"port": 1 "retries": 2}' }, 'comma expected'],
  [{ 'lockgate.config.ts': 'export const port = 1' }, 'default export'],
  [{ 'lockgate.config.ts': 'export default {' }, 'Cannot load'],
  [{ '.env': 'PORT=1\nPORT=2' }, 'line 2: PORT is set twice'],
  [{ '.env': 'PORT 1' }, 'has no "="'],
  [{ '.env': 'LOCKGATE_INSTANCE=a#b' }, 'in quotes'],
  [{ '.env': 'PORT=http' }, 'PORT in .env: port: Expected'],
  [{ '.env': 'LOCKGATE_AUTH=none\nLOCKGATE_AUTH_JWT_SECRET=x' }, 'contradict'],
])('what is ambiguous is refused, with its place (%#)', async (files, message) => {
  expect(await refusal(files)).toContain(message)
})

describe('modules', () => {
  const MANAGER = "{ name: 'mine', levels: {}, policy: () => ({ checkVersion: true, raiseVersion: false }) }"

  test('a path starts from the config file, and options reach the function', async () => {
    const files = {
      'conf/a.yaml': 'lockManager: ./mine.ts(Shards=4, Fair=TRUE, Tag="a,b")',
      'conf/mine.ts': `export default (options: object) => ({ ...${MANAGER}, options })`,
    }
    const { settings } = await load(files, {}, { config: 'conf/a.yaml' })
    expect(settings.lockManager).toMatchObject({
      name: 'mine',
      options: { Shards: 4, Fair: true, Tag: 'a,b' },
    })
  })

  test('a plain manager takes no options', async () => {
    const files = { 'mine.mjs': `export default ${MANAGER}` }
    expect((await load(files, {}, { 'lock-manager': './mine.mjs' })).settings.lockManager.name).toBe('mine')
    expect(await refusal(files, {}, { 'lock-manager': './mine.mjs(A=1)' })).toContain('takes no options')
    expect(await refusal(files, {}, { 'lock-manager': './other.mjs' })).toContain('There is no file')
  })

  test('drizzleSchema is loaded from its path', async () => {
    const path = fileURLToPath(new URL('../../src/demo/schema.ts', import.meta.url))
    expect((await load(yaml(`drizzleSchema: ${path}`))).settings.drizzleSchema).toHaveProperty('stocks')
  })
})

describe('secrets', () => {
  test.each([
    'databaseUrl: postgres://u:hunter2#@h/db',
    'databaseUrl: "postgres://u:hunter2@h/db',
    'databaseUrl:postgres://u:hunter2@h/db',
    'host: postgres://u:hunter2@h/db',
    'lockManager: postgres://u:hunter2@h/db',
    'auth: hunter2',
    'auth: {jwt: {secret: hunter2}}',
    'auth: {jwt: {secret:hunter2}}',
    'auth: {jwt: {secret: *hunter2}}',
    'auth: {jwt: {secret: !hunter2 }}',
    'auth:\n  jwt:\n    secret: |hunter2',
  ])('stay out of the message for %j', async (text) => {
    expect(await refusal(yaml(text))).not.toContain('hunter2')
  })

  test.each([
    'postgres://u:hunter2@h/db',
    'postgres://u:a@hunter2@h/db',
    'postgres://h:1/db?password=a@hunter2&x=1',
  ])('stay out of the description for %s', async (url) => {
    const loaded = await load({}, { DATABASE_URL: url, LOCKGATE_AUTH_JWT_SECRET: 'hunter2'.repeat(5) })
    expect(JSON.stringify(describeConfig(loaded))).not.toContain('hunter2')
  })
})

test('two variables of which one name starts with the other are both read', async () => {
  const { settings } = await load(
    {},
    { LOCKGATE_LIMITS_IDLE: '2s', LOCKGATE_LIMITS_IDLE_HOLDING_LOCKS: '1s' },
  )
  expect(settings.limits).toMatchObject({ idle: 2000, idleHoldingLocks: 1000 })
})
