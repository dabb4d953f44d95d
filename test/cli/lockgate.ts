import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { onTestFinished, vi } from 'vitest'

export const REPOSITORY = fileURLToPath(new URL('../..', import.meta.url))

/** Starts the command that is built in the folder `root`, in a process group of its own, as a shell does. */
export function launchFrom(root: string, cwd: string, ...args: string[]) {
  const child = spawn(process.execPath, [join(root, 'dist/cli/main.js'), ...args], {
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

export const launch = (cwd: string, ...args: string[]) => launchFrom(REPOSITORY, cwd, ...args)

export const lockgate = (cwd: string, ...args: string[]) => launch(cwd, ...args).ended

export const until = <T>(condition: () => T) => vi.waitUntil(condition, { timeout: 50_000, interval: 10 })

export const serve = (cwd: string, ...args: string[]) => serveFrom(REPOSITORY, cwd, ...args)

export async function serveFrom(root: string, cwd: string, ...args: string[]) {
  const running = launchFrom(root, cwd, 'serve', '--port=0', ...args)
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
  return { ...running, url, ask }
}
