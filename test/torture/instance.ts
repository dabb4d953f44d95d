import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { endOnExit } from '../../src/database/embedded/processes.ts'
import { startProxy } from '../support/proxy.ts'

const CONFIG = {
  LOCKGATE_PORT: '0',
  LOCKGATE_LOCK_MANAGER: 'pessimistic',
  LOCKGATE_LOCK_TIMEOUT: '1s',
  LOCKGATE_LIMITS_TRANSACTION_TIME: '3s',
  LOCKGATE_LIMITS_IDLE_HOLDING_LOCKS: '1s',
}

/** One gateway process, with a login of its own, and a proxy to the database if that is one server. */
export async function createInstance(name: string, cluster, { dist, groups }) {
  const login = cluster.url && Object.assign(new URL(cluster.url), { username: name })
  await cluster.sql.unsafe(`create role ${name} login superuser password '${login?.password ?? ''}'`)
  const proxy = login && (await startProxy(login.href))
  const instance = { name, proxy, url: '', commits: 0, log: '', errors: [], crashes: 0 }
  let child

  function run(command: string) {
    const env = {
      PATH: process.env.PATH,
      ...CONFIG,
      LOCKGATE_GROUP_COMMIT: String(groups),
      LOCKGATE_INSTANCE: name,
      DATABASE_URL: proxy?.url ?? cluster.urlFor(name),
    }
    const started = spawn(process.execPath, [join(dist, 'cli/main.js'), command], {
      cwd: cluster.folder,
      env,
    })
    started.once('exit', endOnExit(started.pid, 'SIGKILL'))
    for (const stream of [started.stdout, started.stderr]) {
      stream.on('data', (chunk) => {
        instance.errors.push(...(String(chunk).match(/^\{"level":"error".{0,600}/gm) ?? []))
        instance.log = (instance.log + chunk).slice(-4000)
      })
    }
    return started
  }

  async function start() {
    child = run('serve')
    child.once('exit', (_, signal) => {
      if (signal !== 'SIGKILL') instance.crashes++
    })
    instance.url = await new Promise((resolve, reject) => {
      child.once('close', () => reject(new Error(`The gateway ${name} did not start:\n${instance.log}`)))
      child.stdout.on('data', (chunk) => {
        const url = /http:\S+/.exec(chunk)?.[0]
        if (url) resolve(url)
      })
    })
  }

  async function kill() {
    instance.url = ''
    if (child?.kill('SIGKILL')) await once(child, 'exit')
  }

  return Object.assign(instance, {
    start,
    kill,
    migrate: () => once(run('migrate'), 'close'),
    signal: (signal) => child.kill(signal),
    async remove() {
      await kill()
      proxy?.close()
    },
  })
}
