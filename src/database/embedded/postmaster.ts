import { spawn } from 'node:child_process'
import { once } from 'node:events'
import * as fs from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { join } from 'node:path'
import { SetupError } from '../../support/errors.ts'
import type { Layout } from './folder.ts'
import { type OsUser, spawnOptions } from './os-user.ts'
import { endOnExit, findProcess, poll, signal } from './processes.ts'

export const HOST = '127.0.0.1'
const START_MS = 120_000
const RETRY_MS = 15_000

/** Failures that pass: the free port was taken meanwhile, or the backends of a killed server linger. */
const PASSING = /could not bind|pre-existing shared memory block/

/** PostgreSQL's fast shutdown, its immediate one, and the last resort, each with the time that it gets. */
const SHUTDOWN = [
  ['SIGINT', 10_000],
  ['SIGQUIT', 6000],
  ['SIGKILL', 2000],
] as const

export interface Postmaster {
  port: number
  stop(): Promise<void>
}

/** The server that runs on this data folder. A pid file alone proves nothing: pids are reused. */
export function findPostmaster(data: string): { pid: number; port: number; ready: boolean } | undefined {
  let lines: string[]
  try {
    lines = fs.readFileSync(join(data, 'postmaster.pid'), 'utf8').split('\n')
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined
    throw error
  }
  const pid = Number(lines[0])
  const running = findProcess(pid)
  if (!running || (process.platform !== 'win32' && !running.command.includes(marker(data)))) return undefined
  return { pid, port: Number(lines[3]), ready: lines[7]?.trim() === 'ready' }
}

/** An argument that ties a server to its data folder. It survives a move of the folder, but not a copy. */
function marker(data: string): string {
  const { dev, ino } = fs.statSync(data, { bigint: true })
  return `--cluster_name=lockgate(${dev}:${ino})`
}

/** The caller holds the claim, so a server that still runs here is an orphan, and is stopped first. */
export async function startPostmaster(
  program: string,
  layout: Layout,
  user: OsUser | undefined,
  settings: Record<string, string>,
): Promise<Postmaster> {
  const orphan = findPostmaster(layout.data)
  if (orphan) await shutDown(orphan.pid, () => !findProcess(orphan.pid))
  if (user) handOver(layout.data, user)
  let log = ''
  const started = await poll(RETRY_MS, async () => {
    // PostgreSQL takes a zombie, or a stranger with the same pid, for a live server. It has another guard
    // against two servers on one folder, in shared memory.
    fs.rmSync(join(layout.data, 'postmaster.pid'), { force: true })
    const postmaster = await launch(program, layout, user, settings)
    if (postmaster) return postmaster
    log = fs.readFileSync(layout.log, 'utf8')
    return PASSING.test(log) ? undefined : 'failed'
  })
  if (typeof started === 'object') return started
  const lastLines = log.trim().split('\n').slice(-5).join('\n')
  throw new SetupError(`The embedded PostgreSQL did not start. ${layout.log} ends with:\n${lastLines}`)
}

/** Data that was copied, or made by another user, has the wrong owner. */
function handOver(data: string, { uid, gid }: OsUser): void {
  if (fs.statSync(data).uid === uid) return
  for (const name of [...fs.readdirSync(data, { recursive: true, encoding: 'utf8' }), '.']) {
    fs.lchownSync(join(data, name), uid, gid)
  }
}

async function launch(
  program: string,
  { data, log }: Layout,
  user: OsUser | undefined,
  settings: Record<string, string>,
): Promise<Postmaster | undefined> {
  const port = await freePort()
  // Conflicts are everyday errors here, and `log` is the level that keeps them out of the log file.
  const defaults = { timezone: 'UTC', log_min_messages: 'log' }
  const all = { ...defaults, ...settings, listen_addresses: HOST, port, unix_socket_directories: '' }
  const args = ['-D', data, marker(data), ...Object.entries(all).map(([name, value]) => `--${name}=${value}`)]
  fs.rmSync(log, { force: true })
  const output = fs.openSync(log, 'ax', 0o600)
  // In a process group of its own, so that Ctrl-C reaches Lockgate first, and requests can finish.
  const child = spawn(program, args, {
    ...spawnOptions(user),
    detached: true,
    stdio: ['ignore', output, output],
  })
  fs.closeSync(output)
  const { pid } = child
  if (pid === undefined) throw (await once(child, 'error'))[0]
  child.unref()
  child.once('exit', endOnExit(pid, 'SIGINT'))
  child.once('exit', watchOver(pid))
  const ended = () => child.exitCode !== null || child.signalCode !== null
  const stop = () => shutDown(pid, ended)
  const settled = await poll(START_MS, () => ended() || findPostmaster(data)?.ready)
  if (settled && !ended()) return { port, stop }
  await stop()
  return undefined
}

/** Stops the server if Node dies with no `exit` event, which closes this pipe. Returns a function that cancels. */
function watchOver(pid: number): () => void {
  if (process.platform === 'win32') return () => {}
  const watchdog = spawn('/bin/sh', ['-c', 'read _; kill -INT "$0"', String(pid)], {
    cwd: '/',
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  })
  watchdog.unref()
  const cancel = () => {
    process.off('exit', cancel)
    watchdog.kill('SIGKILL')
  }
  process.once('exit', cancel)
  return cancel
}

async function shutDown(pid: number, ended: () => boolean): Promise<void> {
  for (const [name, ms] of SHUTDOWN) {
    if (ended()) return
    signal(pid, name)
    await poll(ms, ended)
  }
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, HOST)
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}
