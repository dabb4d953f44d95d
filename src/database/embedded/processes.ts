import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'

const POLL_MS = 20

export interface RunningProcess {
  command: string
  /** Tells this process from a later one that is given the same pid. */
  started: string
}

/** Undefined if the process has ended. A zombie has ended, although it still takes signals. */
export function findProcess(pid: number): RunningProcess | undefined {
  if (!Number.isInteger(pid) || pid <= 0) return undefined
  if (process.platform === 'linux') return fromProc(pid)
  if (process.platform === 'win32') return signal(pid, 0) ? { command: '', started: '0' } : undefined
  const { stdout } = spawnSync('ps', ['-ww', '-o', 'state=,lstart=,command=', '-p', String(pid)], {
    encoding: 'utf8',
    env: { PATH: process.env.PATH, LC_ALL: 'C', TZ: 'UTC' },
  })
  const [state, ...fields] = (stdout ?? '').trim().split(/\s+/)
  if (!state || state.startsWith('Z')) return undefined
  return { started: fields.slice(0, 5).join('').replace(/\W/g, ''), command: fields.slice(5).join(' ') }
}

function fromProc(pid: number): RunningProcess | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8')
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
    if (fields[0] === 'Z' || fields[0] === 'X') return undefined
    const command = readFileSync(`/proc/${pid}/cmdline`, 'utf8').replaceAll('\0', ' ')
    return { command, started: fields[19] ?? '0' }
  } catch {
    return undefined
  }
}

/** False if there was no such process. */
export function signal(pid: number, name: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, name)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ESRCH') return false
    throw error
  }
}

/** Asks again and again, until there is an answer or the time is up. */
export async function poll<T>(ms: number, ask: () => T | Promise<T>): Promise<T | undefined> {
  const deadline = Date.now() + ms
  do {
    const answer = await ask()
    if (answer) return answer
    await sleep(POLL_MS * (0.5 + Math.random()))
  } while (Date.now() < deadline)
  return undefined
}

/** Signals a process if Node exits first, and gives it a moment to end. Returns a function that cancels. */
export function endOnExit(pid: number, name: NodeJS.Signals, { group = false } = {}): () => void {
  const end = () => {
    signal(group && process.platform !== 'win32' ? -pid : pid, name)
    // No timer runs during `exit`, so the wait has to block.
    const never = new Int32Array(new SharedArrayBuffer(4))
    const deadline = Date.now() + 3000
    while (findProcess(pid) && Date.now() < deadline) Atomics.wait(never, 0, 0, POLL_MS)
  }
  process.once('exit', end)
  return () => process.off('exit', end)
}
