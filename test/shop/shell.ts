import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { realpathSync, rmSync } from 'node:fs'
import { onTestFinished } from 'vitest'
import { REPOSITORY } from '../cli/lockgate.ts'
import { USER_ENV } from '../package/npx.ts'
import { until } from '../support/database.ts'

/** Runs commands as a user's shell would. Whatever is still running when the test ends is stopped. */
export function shell(cwd: string, commands: string) {
  const child = spawn('sh', ['-ec', commands], {
    cwd,
    env: { ...USER_ENV, LOCKGATE: REPOSITORY, PORT: '0' },
    detached: true,
  })
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr'])
    child[name].on('data', (chunk) => {
      output[name] += chunk
    })
  let over = false
  const ended = once(child, 'close').then(([status]) => {
    over = true
    return { status, ...output }
  })
  onTestFinished(async () => {
    if (!over) process.kill(-child.pid, 'SIGTERM')
    await ended
  })
  return { ended, output, isOver: () => over }
}

/** Resolves to the address that the server prints. */
export async function openShop(cwd: string, commands: string) {
  let cluster
  // Under root, the embedded database may be kept outside the folder.
  onTestFinished(() => cluster && rmSync(cluster, { recursive: true, force: true }))
  const { output, isOver } = shell(cwd, commands)
  await until(() => isOver() || output.stdout.includes('http:'))
  if (isOver()) throw new Error(output.stderr)
  cluster = realpathSync(`${cwd}/.lockgate/cluster`)
  return /http:\S+/.exec(output.stdout)[0]
}
