import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import postgres from 'postgres'
import { expect, onTestFinished, test, vi } from 'vitest'
import { findProcess } from '../../src/database/embedded/processes.ts'
import { type EmbeddedOptions, startEmbedded } from '../../src/database/embedded/server.ts'

function newFolder(mode = 0o755): string {
  const parent = fs.mkdtempSync(join(tmpdir(), 'lockgate-embedded-'))
  fs.chmodSync(parent, mode)
  const folder = join(parent, '.lockgate')
  onTestFinished(() => {
    const cluster = join(folder, 'cluster')
    if (fs.existsSync(cluster)) fs.rmSync(fs.realpathSync(cluster), { recursive: true })
    fs.rmSync(parent, { recursive: true })
  })
  return folder
}

async function start(folder: string, options: EmbeddedOptions = {}) {
  const server = await startEmbedded(folder, { settings: { fsync: 'off' }, ...options })
  onTestFinished(server.stop)
  return server
}

async function ask(url: string, statement: string): Promise<unknown> {
  const sql = postgres(url, { max: 1 })
  try {
    return (await sql.unsafe(statement).values())[0]?.[0]
  } finally {
    await sql.end()
  }
}

const pidFile = (folder: string) => join(folder, 'cluster/data/postmaster.pid')
const serverPid = (folder: string) => Number.parseInt(fs.readFileSync(pidFile(folder), 'utf8'), 10)

test('it is UTF-8, on loopback only, and behind a private password', async () => {
  const folder = newFolder()
  const { url } = await start(folder)
  expect(await ask(url, "select 'É' ilike 'é'")).toBe(true)
  expect(await ask(url, 'show listen_addresses')).toBe('127.0.0.1')
  expect(await ask(url, 'show unix_socket_directories')).toBe('')
  expect(fs.statSync(join(folder, 'password')).mode & 0o777).toBe(0o600)
  const wrong = Object.assign(new URL(url), { password: 'password' }).href
  await expect(ask(wrong, 'select 1')).rejects.toThrow('password authentication failed')
})

test('a second server is refused, and a short command attaches and leaves the first running', async () => {
  const folder = newFolder()
  const first = await start(folder)
  await expect(start(folder)).rejects.toThrow(`Another Lockgate (process ${process.pid})`)
  const guest = await start(folder, { attach: true })
  expect(guest.url).toBe(first.url)
  await guest.stop()
  expect(await ask(first.url, 'select 1')).toBe(1)
})

test('short commands that start together take turns', async () => {
  const folder = newFolder()
  const command = async () => {
    const { url, stop } = await start(folder, { attach: true })
    return ask(url, 'select 1').finally(stop)
  }
  expect(await Promise.all([command(), command(), command()])).toEqual([1, 1, 1])
})

test('after kill -9 of the server, stop() returns and the next start finds the data', async () => {
  const folder = newFolder()
  const first = await start(folder)
  await ask(first.url, 'create table kept as select 7 as n')
  process.kill(serverPid(folder), 'SIGKILL')
  await first.stop()
  // The pid in the stale file now belongs to a live process that is no server.
  const stale = fs.readFileSync(pidFile(folder), 'utf8')
  fs.writeFileSync(pidFile(folder), stale.replace(/^\d+/, String(process.pid)))
  expect(await ask((await start(folder)).url, 'select n from kept')).toBe(7)
})

test('a server whose Lockgate is gone is stopped and replaced', async () => {
  const folder = newFolder()
  await start(folder)
  const orphan = serverPid(folder)
  const claims = join(folder, 'cluster/claims')
  for (const name of fs.readdirSync(claims)) fs.renameSync(join(claims, name), join(claims, 'serve-1-gone-0'))
  expect(await ask((await start(folder)).url, 'select 1')).toBe(1)
  await vi.waitFor(() => expect(findProcess(orphan)).toBeUndefined())
})

test('what an interrupted first start left is cleared away', async () => {
  const folder = newFolder()
  fs.mkdirSync(join(folder, 'cluster/draft-left/data'), { recursive: true })
  await start(folder)
  expect(fs.readdirSync(join(folder, 'cluster')).sort()).toEqual(['claims', 'data'])
})

test('a failed start quotes the log, and frees the folder', async () => {
  const folder = newFolder()
  await expect(start(folder, { settings: { fsync: 'off', no_such: '1' } })).rejects.toThrow(/no_such/)
  await start(folder)
})

test('a folder in another format is refused', async () => {
  const folder = newFolder()
  fs.mkdirSync(folder)
  fs.writeFileSync(join(folder, 'format-version'), '2\n')
  await expect(start(folder)).rejects.toThrow('is in format 2')
})

test.runIf(process.getuid?.() === 0)("under root's private folder, the data is kept elsewhere", async () => {
  const folder = newFolder(0o700)
  const { url, notices } = await start(folder)
  expect(await ask(url, 'show data_directory')).toMatch(/^\/var\/lib\/lockgate\//)
  expect(notices.join()).toContain(fs.readlinkSync(join(folder, 'cluster')))
  expect(fs.statSync(join(folder, '..')).mode & 0o777).toBe(0o700)
})
