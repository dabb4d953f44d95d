import { randomBytes } from 'node:crypto'
import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { findProcess } from './processes.ts'

/** `serve` keeps the server for good; `brief` only for one command. */
export type Purpose = 'serve' | 'brief'

export interface Rival {
  pid: number
  purpose: Purpose
}

export type Claim = { release(): void } | { rival: Rival }

/**
 * Claims the right to run the server. Each contender leaves a file and then looks for others, so two can
 * both lose but never both win. A file names its process, so the claim of one that died counts for nothing.
 */
export function claim(folder: string, purpose: Purpose): Claim {
  mkdirSync(folder, { recursive: true })
  const own = [purpose, process.pid, findProcess(process.pid)?.started, randomBytes(4).toString('hex')].join(
    '-',
  )
  const release = () => rmSync(join(folder, own), { force: true })
  const before = findRival(folder, own)
  if (before) return { rival: before }
  writeFileSync(join(folder, own), '')
  const rival = findRival(folder, own)
  if (!rival) return { release }
  release()
  return { rival }
}

function findRival(folder: string, own: string): Rival | undefined {
  for (const name of readdirSync(folder)) {
    if (name === own) continue
    const [purpose, pid, started] = name.split('-')
    if (started !== undefined && findProcess(Number(pid))?.started === started) {
      return { pid: Number(pid), purpose: purpose === 'brief' ? 'brief' : 'serve' }
    }
    rmSync(join(folder, name), { force: true })
  }
  return undefined
}
