import { execFile } from 'node:child_process'
import { mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { connect } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'

export const CONNECTIONS = 16

export function median(values) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)]
}

function summary(latencies, seconds) {
  const sorted = Float64Array.from(latencies).sort()
  const at = (share) => sorted[Math.floor(sorted.length * share)]
  return { successes: sorted.length, rate: sorted.length / seconds, p50: at(0.5), p99: at(0.99) }
}

function isWhole(reply) {
  const body = reply.indexOf('\r\n\r\n') + 4
  if (body < 4) return false
  const length = /content-length: (\d+)/i.exec(reply)
  return length ? reply.length >= body + Number(length[1]) : reply.endsWith('0\r\n\r\n')
}

/**
 * Keeps each connection busy with one request at a time. It speaks just enough HTTP, because the load shares
 * the machine with what it measures. `next` gives each request's body, and whether it is meant to fail or `may` fail
 * its guard. Any other outcome ends the run.
 */
export async function hammer(url, headers, next, seconds, connections = CONNECTIONS) {
  const head = `POST ${url.pathname} HTTP/1.1\r\nhost: ${url.host}\r\ncontent-type: application/json\r\n`
  const latencies = []
  const started = performance.now()
  const loop = (number) => (resolve, reject) => {
    const own = `${head}${headers?.(number) ?? ''}`
    const socket = connect({ host: url.hostname, port: url.port, noDelay: true }).setEncoding('latin1')
    let [reply, sent, request] = ['', 0]
    function send() {
      request = next()
      const { body } = request
      reply = ''
      sent = performance.now()
      socket.write(`${own}content-length: ${body.length}\r\n\r\n${body}`)
    }
    socket.on('connect', send).on('error', reject).on('close', resolve)
    socket.on('data', (chunk) => {
      reply += chunk
      if (!isWhole(reply)) return
      const now = performance.now()
      latencies.push(now - sent)
      const failed = reply.includes('"errors"')
      const isExpected =
        request.fails === 'may'
          ? !failed || reply.includes('CONDITION_FAILED')
          : failed === Boolean(request.fails)
      if (!reply.startsWith('HTTP/1.1 200') || !isExpected) socket.destroy(new Error(reply))
      else if (now - started < seconds * 1000) send()
      else socket.destroy()
    })
  }
  await Promise.all(Array.from({ length: connections }, (_, number) => new Promise(loop(number))))
  return summary(latencies, (performance.now() - started) / 1000)
}

export async function pgbench(databaseUrl, script, seconds, connections) {
  const folder = await mkdtemp(join(tmpdir(), 'lockgate-pgbench-'))
  try {
    await writeFile(join(folder, 'script'), script)
    const flags = [
      '-n',
      '-M',
      'prepared',
      '-c',
      connections,
      '-T',
      seconds,
      '-f',
      'script',
      '-l',
      '--log-prefix',
      'log',
    ]
    const { stdout } = await promisify(execFile)('pgbench', [...flags, databaseUrl], { cwd: folder })
    const log = (await readdir(folder)).find((name) => name.startsWith('log'))
    const lines = (await readFile(join(folder, log), 'utf8')).trim().split('\n')
    const latencies = lines.map((line) => line.split(' ')[2] / 1000)
    return { ...summary(latencies, seconds), rate: Number(/tps = ([\d.]+)/.exec(stdout)[1]) }
  } finally {
    await rm(folder, { recursive: true })
  }
}
