import { spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { SignJWT } from 'jose'
import { OPERATIONS } from '../examples/tpcc/terminal.ts'
import { THROUGH_FUNCTIONS } from './tpcc.js'

const here = (path) => fileURLToPath(new URL(path, import.meta.url))
const secret = randomBytes(32).toString('hex')
const sign = (claims) =>
  new SignJWT(claims).setProtectedHeader({ alg: 'HS256' }).setExpirationTime('2h').sign(Buffer.from(secret))
const token = await sign({ role: 'teller', sub: 'bench' })
const buyers = await Promise.all(
  Array.from({ length: 200 }, (_, n) => sign({ role: 'buyer', sub: `buyer-${n}` })),
)

export const LOCKGATE = {
  ...OPERATIONS,
  transfer: readFileSync(here('operations/transfer.graphql'), 'utf8'),
  claim: `mutation Claim($worker: String!) {
    updateJobs(where: {status: {eq: "queued"}}, first: 1, set: {status: "running", worker: $worker}) @lock(skipLocked: true) { id }
  }`,
  page: '{ stocks(first: 100) { nodes { id symbol price market { code name } } } }',
}

const ORIGIN = 'https://app.example'

/** `dist` is the folder of a build. */
export const lockgate = (manager, dist = here('../dist')) => ({
  args: [resolve(dist, 'cli/main.js'), 'serve', '--port', '0', '--lock-manager', manager],
  operations: LOCKGATE,
})

/** Named operations, which each connection calls with a token of its own. */
const shop = (env) => ({
  ...lockgate('version'),
  env: { LOCKGATE_OPERATIONS: here('operations/sell.graphql'), LOCKGATE_AUTH_JWT_SECRET: secret, ...env },
  operations: { sell: 'Sell' },
  parameter: 'documentId',
  headers: (connection) => `authorization: Bearer ${buyers[connection % buyers.length]}\r\n`,
})

const GROUPS = { LOCKGATE_GROUP_COMMIT: 'true' }

/** Each server, and how it spells each operation. pgbench is not here: it has no server. */
export const CONTENDERS = {
  version: lockgate('version'),
  pessimistic: lockgate('pessimistic'),
  groups: { ...lockgate('version'), env: GROUPS },
  shop: shop(),
  'shop-groups': shop(GROUPS),
  named: {
    ...lockgate('version'),
    env: { LOCKGATE_OPERATIONS: here('operations/transfer.graphql') },
    operations: { transfer: 'Transfer' },
    parameter: 'documentId',
  },
  browser: {
    ...lockgate('version'),
    env: { LOCKGATE_AUTH_JWT_SECRET: secret, LOCKGATE_CORS_ORIGINS: ORIGIN },
    headers: () =>
      [
        `authorization: Bearer ${token}`,
        `origin: ${ORIGIN}`,
        'accept: application/graphql-response+json, application/graphql+json, application/json, text/event-stream, multipart/mixed',
        '',
      ].join('\r\n'),
  },
  'hand-written': {
    args: [here('contenders/hand-written.js')],
    operations: {
      transfer:
        'mutation($from: Int!, $to: Int!, $amount: String!) { transfer(from: $from, to: $to, amount: $amount) { debit credit } }',
      claim: 'mutation($worker: String!) { claim(worker: $worker) }',
      page: '{ stocks { id symbol price market { code name } } }',
    },
  },
  PostGraphile: {
    args: [here('contenders/postgraphile.js')],
    operations: {
      ...THROUGH_FUNCTIONS,
      transfer: `mutation($from: Int!, $to: Int!, $amount: BigFloat!) {
        transfer(input: {source: $from, target: $to, amount: $amount}) { result { debit credit } } }`,
      claim: 'mutation($worker: String!) { claim(input: {claimant: $worker}) { result } }',
      page: '{ allStocks(first: 100) { nodes { rowId symbol price marketByMarketId { code name } } } }',
    },
  },
}

/** `lockgate serve` sets this for itself, so the peers get it too. */
const V8_FLAGS = ['--no-allocation-site-pretenuring']

/** The CPU time that a process has used, with all its threads, in µs. It reads Linux's /proc, which counts in 10 ms. */
export function cpuOf(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
  return (Number(fields[11]) + Number(fields[12])) * 10_000
}

/** Starts a Node process, and resolves once it has printed its address. */
export async function start({ args, env }, databaseUrl) {
  const child = spawn(process.execPath, [...V8_FLAGS, ...args], {
    cwd: tmpdir(),
    env: {
      ...process.env,
      NODE_ENV: 'production',
      GRAPHILE_ENV: 'production',
      DATABASE_URL: databaseUrl,
      ...env,
    },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const exited = once(child, 'exit')
  const url = await new Promise((ready, reject) => {
    child.stdout.on('data', (text) => {
      const found = /\w+:\/\/127\.0\.0\.1:\d+\S*/.exec(text)
      if (found) ready(new URL(found[0]))
    })
    exited.then(() => reject(new Error(`${args[0]} stopped before it was ready.`)))
  })
  return { url, pid: child.pid, stop: () => child.kill() && exited }
}
