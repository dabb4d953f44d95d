import { execFile } from 'node:child_process'
import { chmod, mkdtemp, readdir, readFile, realpath, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { afterAll, beforeAll, expect, test, vi } from 'vitest'
import { REPOSITORY } from '../cli/lockgate.ts'
import { createDatabase } from '../support/database.ts'
import { client } from '../support/gateway.ts'
import { serveWithNpx, USER_ENV } from './npx.ts'

vi.setConfig({ testTimeout: 120_000, hookTimeout: 300_000 })

let folder: string
let tarball: string

/** Its output, which a failure's message has too. */
async function run(cwd: string, command: string, ...args: string[]) {
  const { stdout } = await promisify(execFile)(command, args, { cwd, env: USER_ENV }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`)
  })
  return stdout
}

const tool = (name: string, ...args: string[]) =>
  run(folder, join(REPOSITORY, 'node_modules/.bin', name), ...args)
const installed = (path: string) => readFile(join(folder, 'node_modules/lockgate', path), 'utf8')

beforeAll(async () => {
  folder = await mkdtemp(join(tmpdir(), 'lockgate-package-'))
  // Under root, PostgreSQL runs as another user, who has to get in.
  await chmod(folder, 0o755)
  // Other tests are using dist, so packing must not build it again.
  await run(REPOSITORY, 'npm', 'pack', '--ignore-scripts', '--pack-destination', folder)
  tarball = join(folder, (await readdir(folder))[0])
  await writeFile(join(folder, 'package.json'), '{ "private": true, "type": "module" }')
  await run(folder, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', tarball)
})

afterAll(async () => {
  const cluster = await realpath(join(folder, '.lockgate/cluster')).catch(() => folder)
  for (const path of [cluster, folder]) await rm(path, { recursive: true, force: true })
})

test('it has its licences and the schema of its config, and brings no build tool', async () => {
  expect(await installed('LICENSE')).toContain('MIT License')
  expect(JSON.parse(await installed('lockgate.schema.json')).properties).toHaveProperty('lockManager')
  const notices = await installed('dist/playground/THIRD-PARTY-NOTICES.txt')
  for (const name of ['graphiql', 'react', 'codemirror'])
    expect(notices).toMatch(new RegExp(`^${name} \\d`, 'm'))
  const packages = await readdir(join(folder, 'node_modules'))
  expect(packages.filter((name) => /^(react|esbuild|@?graphiql|typescript)$/.test(name))).toEqual([])
})

test('publint and Are the Types Wrong find no fault', async () => {
  const [lint, types] = await Promise.all([
    tool('publint', 'run', '--strict', tarball),
    tool('attw', tarball, '--profile', 'esm-only', '--no-definitely-typed'),
  ])
  expect(lint).toContain('All good')
  expect(types).toContain('"lockgate"')
})

test('npx lockgate serve runs the demo with its playground', async () => {
  const url = await serveWithNpx(folder)
  const { updateAccount } = await client(url).data(
    'mutation { updateAccount(by: {id: 1}, increment: {balance: 1}) { balance } }',
  )
  expect(updateAccount.balance).toBe('1001.00')
  expect((await client(url).post({ documentId: 'Transfer' })).data).toEqual({ debit: { balance: '976.00' } })
  const page = await (await fetch(url, { headers: { accept: 'text/html' } })).text()
  const links = page.match(/\?playground=[\w.]+/g)
  expect(links).toHaveLength(2)
  for (const link of links) expect(await (await fetch(url + link)).text()).toContain('graphiql-container')
})

test('a TypeScript file that imports it type-checks and runs', async ({ onTestFinished }) => {
  const db = await createDatabase()
  onTestFinished(db.drop)
  await writeFile(
    join(folder, 'main.ts'),
    `import { integer, numeric, pgTable } from 'drizzle-orm/pg-core'
    import { createGateway } from 'lockgate'

    const stocks = pgTable('stocks', { id: integer('id').primaryKey(), price: numeric('price').notNull() })
    const gateway = await createGateway({ databaseUrl: '${db.url}', drizzleSchema: { stocks } })
    const stock = await gateway.transaction((tx) => tx.get(stocks, { id: 1 }, { mode: 'WRITE' }))
    const price: string = stock.price
    // @ts-expect-error The row's type comes from the table.
    stock.missing
    console.log(price)
    await gateway.close()`,
  )
  await tool('tsc', '--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2023', 'main.ts')
  expect(await run(folder, process.execPath, 'main.js')).toBe('100.00\n')
})
