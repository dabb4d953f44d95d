import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { onTestFinished, vi } from 'vitest'

export const REPOSITORY = fileURLToPath(new URL('../..', import.meta.url))

/** Starts the built command in a process group of its own, as a shell does. */
export function launch(cwd: string, ...args: string[]) {
  const child = spawn(process.execPath, [`${REPOSITORY}dist/cli/main.js`, ...args], {
    cwd,
    env: { PATH: process.env.PATH },
    detached: true,
  })
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].on('data', (chunk) => {
      output[name] += chunk
    })
  }
  const ended = once(child, 'close').then(([status]) => ({ status, ...output }))
  onTestFinished(async () => {
    child.kill('SIGTERM')
    await ended
  })
  return {
    ended,
    output,
    /** Signals the whole group, as Ctrl-C does. */
    signal(name: NodeJS.Signals) {
      process.kill(-Number(child.pid), name)
      return ended
    },
  }
}

export const lockgate = (cwd: string, ...args: string[]) => launch(cwd, ...args).ended

export const until = <T>(condition: () => T) => vi.waitUntil(condition, { timeout: 25_000, interval: 10 })

export async function serve(cwd: string, ...args: string[]) {
  const running = launch(cwd, 'serve', '--port=0', ...args)
  let over = false
  running.ended.then(() => {
    over = true
  })
  const address = () => /http:\S+/.exec(running.output.stdout)?.[0]
  await until(() => over || address())
  const url = address()
  if (!url) throw new Error(`serve ended early: ${running.output.stderr}`)
  const ask = async (query: string) => {
    const headers = { 'content-type': 'application/json' }
    return (await fetch(url, { method: 'POST', headers, body: JSON.stringify({ query }) })).json()
  }
  return { ...running, ask }
}
