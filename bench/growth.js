// How cost grows with size and with time. docs/performance.md describes the method.
import { readFileSync, writeFileSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { LOCKGATE, lockgate, start } from './contenders.js'
import { startDatabase } from './database.js'
import { hammer, median } from './load.js'
import { WORKLOADS } from './workloads.js'

const { values: flags } = parseArgs({
  options: { minutes: { type: 'string', default: '5' }, build: { type: 'string' } },
})
const database = await startDatabase()
const { sql } = database

/** Resident memory in MB, now or at its peak. It reads Linux's /proc. */
const memoryOf = ({ pid }, line) =>
  Math.round(new RegExp(`${line}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024)

async function withGateway(work, env) {
  const gateway = await start({ ...lockgate('pessimistic', flags.build), env }, database.url)
  try {
    return await work(gateway)
  } finally {
    await gateway.stop()
  }
}

async function timed(gateway, query, variables) {
  const body = JSON.stringify({ query, variables })
  const started = performance.now()
  const response = await fetch(gateway.url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body,
  })
  const { data, errors } = await response.json()
  if (errors) throw new Error(JSON.stringify(errors))
  return { data, ms: performance.now() - started }
}

const ids = (count) => Array.from({ length: count }, (_, index) => index + 1)
const BULK = {
  createAccounts: (count) => [
    'mutation($rows: [AccountInput!]!) { createAccounts(input: $rows) { id } }',
    { rows: ids(count).map((id) => ({ id: -id, balance: '1.00' })) },
  ],
  updateAccounts: (count) => [
    `mutation { updateAccounts(where: {id: {gt: 0, lte: ${count}}}, increment: {balance: 1}) { id } }`,
  ],
  lockAll: (count) => [
    'mutation($keys: [AccountKey!]!) { lockAll(rows: {accounts: $keys}) { accounts { id } } }',
    { keys: ids(count).map((id) => ({ id })) },
  ],
}

async function bulk() {
  await sql.unsafe('insert into accounts select n, 1000 from generate_series(1, 1000000) n; analyze accounts')
  console.log('| one request | 10,000 rows | 100,000 rows |\n|---|---|---|')
  for (const [name, request] of Object.entries(BULK)) {
    const cells = []
    for (const count of [10_000, 100_000]) {
      await withGateway(async (gateway) => {
        await timed(gateway, ...request(100))
        // Resets the peak, so that start-up's does not count.
        writeFileSync(`/proc/${gateway.pid}/clear_refs`, '5')
        const [before, times] = [memoryOf(gateway, 'VmRSS'), []]
        let peak
        for (let round = 0; round < 3; round++) {
          await sql`delete from accounts where id < 0`
          times.push((await timed(gateway, ...request(count))).ms)
          peak ??= memoryOf(gateway, 'VmHWM') - before
        }
        await sql`delete from accounts where id < 0`
        cells.push(`${Math.round(median(times))} ms, +${peak} MB`)
      })
    }
    console.log(`| \`${name}\` | ${cells.join(' | ')} |`)
  }
}

async function pages(gateway) {
  await sql`vacuum analyze accounts`
  const page =
    'query($after: String) { accounts(first: 100, after: $after) { nodes { id balance } pageInfo { hasNextPage endCursor } } }'
  const { data } = await timed(gateway, '{ accounts(last: 101) { pageInfo { startCursor } } }')
  const [first, last] = [[], []]
  for (let round = 0; round < 500; round++) {
    first.push((await timed(gateway, page)).ms)
    last.push((await timed(gateway, page, { after: data.accounts.pageInfo.startCursor })).ms)
  }
  console.log(
    `\nA page of a million rows: first ${median(first).toFixed(2)} ms, last ${median(last).toFixed(2)} ms.`,
  )
}

async function startUp() {
  await sql`create schema wide`
  for (const n of ids(500)) {
    await sql.unsafe(`create table wide.thing_${n} (
      id int primary key, code text unique, parent_id int references wide.thing_${Math.max(1, n - 1)},
      name text, note text, price numeric, weight float8, active bool, made timestamptz, extra jsonb)`)
  }
  const times = []
  for (let round = 0; round < 3; round++) {
    const started = performance.now()
    await withGateway(
      async (gateway) => {
        await timed(gateway, '{ thing500s { totalCount } }')
        times.push(performance.now() - started)
      },
      { LOCKGATE_SCHEMAS: 'wide' },
    )
  }
  console.log(
    `500 tables of 10 columns: ${(median(times) / 1000).toFixed(1)} s from launch to the first reply.`,
  )
}

/** Transfers, of which one in twenty is a document never seen before, so that the caches have to evict. */
async function soak(gateway) {
  const { reset, variables, check } = WORKLOADS.spread
  await reset(sql)
  let [sent, successes] = [0, 0]
  const body = () => ({
    body: JSON.stringify({
      query: LOCKGATE.transfer + (++sent % 20 ? '' : ` # ${sent}`),
      variables: variables(),
    }),
  })
  const sizes = []
  for (let half = 0; half < flags.minutes * 2; half++) {
    successes += (await hammer(gateway.url, '', body, 30)).successes
    sizes.push(memoryOf(gateway, 'VmRSS'))
  }
  await check(sql, successes)
  console.log(`Resident MB each 30 s, over ${successes.toLocaleString('en')} transfers: ${sizes.join(', ')}.`)
}

try {
  await database.setSynchronousCommit('off')
  await bulk()
  await withGateway(pages)
  await startUp()
  await withGateway(soak)
} finally {
  await database.stop()
}
