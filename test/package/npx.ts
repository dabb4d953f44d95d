import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { onTestFinished, vi } from 'vitest'

/** Without what `npm test` adds to the environment, and without settings of Lockgate's. */
export const USER_ENV = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) =>
      !/^(npm_(package|lifecycle|command|config_local_prefix)|LOCKGATE_|DATABASE_URL$|PORT$)/.test(name),
  ),
)

/** Returns the gateway's address. When the test ends, its process group gets the signal of Ctrl-C. */
export async function serveWithNpx(cwd: string): Promise<string> {
  const child = spawn('npx', ['--no', 'lockgate', 'serve', '--port=0'], {
    cwd,
    env: USER_ENV,
    detached: true,
  })
  let output = ''
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => {
      output += chunk
    })
  }
  const closed = once(child, 'close')
  onTestFinished(async () => {
    if (child.exitCode === null) process.kill(-child.pid, 'SIGINT')
    await closed
  })
  return vi.waitUntil(
    () => {
      if (child.exitCode !== null) throw new Error(`serve ended early: ${output}`)
      return /Playground\s+(http:\S+)/.exec(output)?.[1]
    },
    { timeout: 90_000 },
  )
}
