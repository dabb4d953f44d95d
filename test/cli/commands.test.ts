import { once } from 'node:events'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { join } from 'node:path'
import { expect, inject, onTestFinished, test } from 'vitest'
import { findProcess } from '../../src/database/embedded/processes.ts'
import { project } from '../config/project.ts'
import { launch, lockgate, REPOSITORY, serve, until } from './lockgate.ts'

const pidFile = (folder: string) => join(folder, '.lockgate/cluster/data/postmaster.pid')
const postgresPid = (folder: string) => Number.parseInt(readFileSync(pidFile(folder), 'utf8'), 10)

const WRITE = 'mutation { createAccount(input: {owner: "kept"}) { owner } }'
const READ = '{ account(by: {owner: "kept"}) { owner } }'
const KEPT = { data: { account: { owner: 'kept' } } }

/** Holds a port, and hangs up on whoever connects. */
async function holdPort(): Promise<number> {
  const server = createServer((socket) => socket.resetAndDestroy()).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => void server.close())
  return (server.address() as AddressInfo).port
}

function expectOneMessage(result: Awaited<ReturnType<typeof lockgate>>, message: string | RegExp) {
  expect(result.status).toBe(1)
  expect(result.stderr.match(/^lockgate: .*/gm)).toEqual([expect.stringMatching(message)])
  expect(result.stdout + result.stderr).not.toMatch(/^\s+at |hunter2/m)
}

test('a bad config stops start-up before anything is created', async () => {
  const folder = project({ 'lockgate.config.yaml': 'lockManager: pesimistic' })
  expectOneMessage(await lockgate(folder, 'serve'), /lockgate.config.yaml: lockManager: .*"pessimistic"/)
  expect(readdirSync(folder)).toEqual(['lockgate.config.yaml'])
})

test.each(['serve', 'check', 'schema', 'migrate'])(
  '%s reports a database that it cannot reach',
  async (command) => {
    const url = `postgres://someone:hunter2@127.0.0.1:${await holdPort()}/shop`
    expectOneMessage(await lockgate(project(), command, '--database-url', url), /127\.0\.0\.1/)
  },
)

test('a wrong password is not repeated', async () => {
  const url = Object.assign(new URL(inject('postgresUrl')), { username: 'nobody_here', password: 'hunter2' })
  expectOneMessage(await lockgate(project(), 'serve', '--database-url', url.href), /./)
})

test('a taken port is reported, and the embedded server is stopped again', async () => {
  const [folder, port] = [project(), String(await holdPort())]
  expectOneMessage(await lockgate(folder, 'serve', '--port', port), port)
  expect(existsSync(pidFile(folder))).toBe(false)
})

test.each(['SIGINT', 'SIGTERM'] as const)('%s leaves no process, and data survives it', async (signal) => {
  const folder = project()
  const first = await serve(folder, '--lock-manager', 'pessimistic(versioncheckonreadlock=true)')
  expect(first.output.stdout).toContain(
    'pessimistic(VersionCheckOnReadLock=true, VersionUpdateOnWriteLock=false)',
  )
  await first.ask(WRITE)
  const pid = postgresPid(folder)
  expect((await first.signal(signal)).status).toBe(0)
  expect(findProcess(pid)).toBeUndefined()
  expect(await (await serve(folder)).ask(READ)).toEqual(KEPT)
})

test('kill -9 takes the embedded server with it, and data survives it', async () => {
  const folder = project()
  const first = await serve(folder)
  await first.ask(WRITE)
  const pid = postgresPid(folder)
  await first.signal('SIGKILL')
  await until(() => !findProcess(pid))
  expect(await (await serve(folder)).ask(READ)).toEqual(KEPT)
})

test('Ctrl-C half-way through the first start does no harm', async () => {
  const folder = project()
  const cluster = join(folder, '.lockgate/cluster')
  const first = launch(folder, 'serve', '--port=0')
  await until(() => existsSync(cluster) && readdirSync(cluster).some((name) => name !== 'claims'))
  expect((await first.signal('SIGINT')).status).toBe(0)
  expect(await (await serve(folder)).ask(WRITE)).not.toHaveProperty('errors')
})

test('beside a running server, check and migrate work and a second serve is refused', async () => {
  const folder = project({ '.env': 'LOCKGATE_RETRIES=2' })
  const running = await serve(folder)
  const { status, stdout } = await lockgate(folder, 'check')
  expect(status).toBe(0)
  expect(stdout).toMatch(/retries +2 +# LOCKGATE_RETRIES in \.env/)
  expect(stdout).toMatch(/stocks +Stock +id +.*lock_version/)
  expect(stdout).toMatch(/markets +Market +id +.*xmin/)
  expect((await lockgate(folder, 'migrate')).status).toBe(0)
  expectOneMessage(await lockgate(folder, 'serve', '--port=0'), 'Another Lockgate')
  expect(await running.ask(WRITE)).not.toHaveProperty('errors')
})

test('schema.graphql is up to date (npm run generate)', async () => {
  const { stdout } = await lockgate(project(), 'schema', '--config', join(REPOSITORY, 'lockgate.config.yaml'))
  expect(stdout).toBe(readFileSync(join(REPOSITORY, 'schema.graphql'), 'utf8'))
})
