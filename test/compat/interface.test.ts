import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, inject, onTestFinished, test } from 'vitest'
import { launchFrom, REPOSITORY } from '../cli/lockgate.ts'
import { project } from '../config/project.ts'
import { createDatabase } from '../support/database.ts'

const read = (root, file) => readFileSync(join(root, file), 'utf8')
const library = (root) => import(join(root, 'dist/index.js'))
const matches = (text, pattern) => [...text.matchAll(pattern)].map(([, found]) => found)

async function output(root, cwd, ...args) {
  const { status, stdout, stderr } = await launchFrom(root, cwd, ...args).ended
  expect(status, stderr).toBe(0)
  return stdout
}

/** What a config's JSON schema allows, a line for each key, each of its types and choices, and its default. */
function allowed(schema, key = 'config') {
  const { properties = {}, additionalProperties, items, anyOf = [], type = [] } = schema
  const choices = schema.enum ?? ('const' in schema ? [schema.const] : [])
  return [
    ...[type].flat().map((each) => `${key} can be ${each}`),
    ...choices.map((choice) => `${key} can be ${JSON.stringify(choice)}`),
    ...('default' in schema ? [`${key} is ${JSON.stringify(schema.default)} by default`] : []),
    ...Object.entries(properties).flatMap(([name, inner]) => allowed(inner, `${key}.${name}`)),
    ...[additionalProperties, items].flatMap((inner) => (inner ? allowed(inner, `${key}.*`) : [])),
    ...anyOf.flatMap((inner) => allowed(inner, key)),
  ]
}

/** A value for each variable that a release accepts beside the others. */
const VARIABLES = `
  LOCKGATE_SCHEMAS=public
  LOCKGATE_VERSION_COLUMN=revision
  LOCKGATE_LOCK_MANAGER=pessimistic(VersionCheckOnReadLock=true)
  LOCKGATE_OPTIMISTIC=false
  LOCKGATE_READ_LOCK_LEVEL=write
  LOCKGATE_WRITE_LOCK_LEVEL=read
  LOCKGATE_LOCK_TIMEOUT=2s
  LOCKGATE_ISOLATION=serializable
  LOCKGATE_RETRIES=2
  LOCKGATE_HOST=localhost
  PORT=4001
  LOCKGATE_INSTANCE=east
  LOCKGATE_POOL_SIZE=4
  LOCKGATE_POOL_PREPARE=false
  LOCKGATE_AUTH_JWT_SECRET=a-secret-of-more-than-thirty-two-bytes
  LOCKGATE_AUTH_JWT_ISSUER=us
  LOCKGATE_AUTH_JWT_AUDIENCE=api
  LOCKGATE_AUTH_JWT_ROLE_CLAIM=app.role
  LOCKGATE_AUTH_ANONYMOUS_ROLE=pg_read_all_data
  LOCKGATE_AUTH_ADMIN_ROLE=pg_monitor
  LOCKGATE_CORS_ORIGINS=https://app.example
  LOCKGATE_PLAYGROUND=false
  LOCKGATE_LIMITS_TRANSACTION_TIME=10s
  LOCKGATE_LIMITS_IDLE_HOLDING_LOCKS=5s
  LOCKGATE_LIMITS_OPEN_TRANSACTIONS=7
  LOCKGATE_LIMITS_ROWS_PER_TRANSACTION=500
  LOCKGATE_LIMITS_PAGE_SIZE=50
  LOCKGATE_LIMITS_DEPTH=9
  LOCKGATE_LIMITS_BODY_BYTES=1MB`

describe.each(inject('releases'))('against the release %s', (_, release) => {
  /** Everything that `list` finds in the release, which includes `sample`, it finds in this build too. */
  async function expectKept(sample, list) {
    const [released, present] = await Promise.all([list(release), list(REPOSITORY)])
    expect(released).toContain(sample)
    expect(released.filter((each) => !present.includes(each))).toEqual([])
  }

  test('its exports, entry points and commands are still there', () =>
    expectKept('function createGateway', async (root) => {
      const { exports, bin } = JSON.parse(read(root, 'package.json'))
      const values = Object.entries(await library(root)).map(([name, value]) => `${typeof value} ${name}`)
      return [...values, ...Object.keys(exports), ...Object.keys(bin)]
    }))

  test('its error codes are still there, and as retryable as they were', () => {
    const codes = matches(read(release, 'dist/support/errors.d.ts'), /readonly ([A-Z_]+): (?:true|false)/g)
    return expectKept('DEADLOCK true', async (root) => {
      const { LockgateError } = await library(root)
      return codes.map((code) => `${code} ${new LockgateError(code, '').retryable}`)
    })
  })

  test('its config keys are still there, with their types, choices and defaults', () =>
    expectKept('config.tables.*.relations.* can be string', (root) =>
      allowed(JSON.parse(read(root, 'lockgate.schema.json'))),
    ))

  test('its environment variables give the same settings', async () => {
    const db = await createDatabase()
    onTestFinished(db.drop)
    const folder = project({ '.env': `DATABASE_URL=${db.url}${VARIABLES}` })
    await expectKept('lockTimeout 2000 # LOCKGATE_LOCK_TIMEOUT in .env', async (root) => {
      const settings = matches(await output(root, folder, 'check'), /^ +(.* # .*)$/gm)
      return settings.map((line) => line.replaceAll(/ +/g, ' '))
    })
  })

  test('its commands are still there, each with its flags', () =>
    expectKept('serve --database-url', async (root) => {
      const help = (...command) => output(root, project(), ...command, '--help')
      const flags = []
      for (const command of matches(await help(), /^ {2}(\w+) /gm))
        flags.push(...matches(await help(command), /^ {2}(--\S+)/gm).map((flag) => `${command} ${flag}`))
      return flags
    }))
})
