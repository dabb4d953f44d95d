// Measures every contender on one PostgreSQL, in turns. docs/performance.md describes the method.
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { CONTENDERS, cpuOf, lockgate, start } from './contenders.js'
import { startDatabase } from './database.js'
import { hammer, median, pgbench } from './load.js'
import { WORKLOADS } from './workloads.js'

const option = (fallback) => ({ type: 'string', default: fallback })
const { values: flags } = parseArgs({
  options: {
    work: option(Object.keys(WORKLOADS).join()),
    who: option([...Object.keys(CONTENDERS), 'pgbench'].join()),
    commit: option('off,on'),
    seconds: option('3'),
    rounds: option('5'),
    baseline: { type: 'string' },
    warm: option('10'),
  },
})
const names = flags.who.split(',')
if (flags.baseline) {
  CONTENDERS.baseline = lockgate('version', flags.baseline)
  names.push('baseline')
}
const database = await startDatabase()
const running = new Map()
let documents = 0

/** Each server is started once for each route to the database, and stays warm from then on. */
async function once(key, begin) {
  if (!running.has(key)) running.set(key, await begin())
  return running.get(key)
}

/** Returns the function that makes a workload's next request for one contender. */
function requestsOf(workload, { operations, parameter = 'query' }) {
  const texts = Object.fromEntries(
    Object.entries(operations).map(([name, text]) => [name, JSON.stringify(text)]),
  )
  return () => {
    const { operation, variables, fails } = workload.next?.() ?? {
      operation: workload.operation,
      variables: workload.variables(),
    }
    const query = workload.unseen
      ? JSON.stringify(`${operations[operation]} # ${documents++}`)
      : texts[operation]
    return { body: `{"${parameter}":${query},"variables":${JSON.stringify(variables)}}`, fails }
  }
}

async function measure(name, workload, seconds) {
  const { sql, url: direct } = workload.database ? await database.other(workload.database) : database
  const url = new URL(direct)
  if (workload.delayed) {
    const proxy = { args: [fileURLToPath(new URL('delay.js', import.meta.url))] }
    url.port = (await once('proxy', () => start(proxy, database.url))).url.port
  }
  await workload.reset?.(sql, seconds)
  let result
  if (name === 'pgbench') result = await pgbench(url.href, workload.script, seconds)
  else {
    const { headers } = CONTENDERS[name]
    const server = await once(`${name} ${url}`, () => start(CONTENDERS[name], url.href))
    const cpuBefore = cpuOf(server.pid)
    result = await hammer(server.url, headers, requestsOf(workload, CONTENDERS[name]), seconds)
    result.cpu = (cpuOf(server.pid) - cpuBefore) / result.successes
  }
  await workload.check?.(sql, result.successes)
  return result
}

const warm = new Set()

const takesPart = (name, { script, operation, unseen }) =>
  name === 'pgbench'
    ? script
    : CONTENDERS[name].operations[operation] && !(unseen && CONTENDERS[name].parameter)

async function compare(workload) {
  const taking = names.filter((name) => takesPart(name, workload))
  for (const name of taking.filter((each) => each !== 'pgbench')) {
    const key = `${name} ${workload.operation} ${workload.delayed} ${workload.database?.name}`
    if (!warm.has(key)) await measure(name, workload, Number(flags.warm))
    warm.add(key)
  }
  const results = new Map(names.map((name) => [name, []]))
  for (let round = 0; round < flags.rounds; round++) {
    // Each round starts with another contender.
    for (const name of [...taking.slice(round % taking.length), ...taking.slice(0, round % taking.length)]) {
      results.get(name).push(await measure(name, workload, Number(flags.seconds)))
    }
  }
  return [...results.values()].map((rounds) => {
    if (rounds.length === 0) return ''
    const [rate, p50, p99, cpu] = ['rate', 'p50', 'p99', 'cpu'].map((figure) =>
      median(rounds.map((round) => round[figure])),
    )
    return `${Math.round(rate).toLocaleString('en')} (${p50.toFixed(1)} / ${p99.toFixed(0)})${cpu ? ` ${Math.round(cpu)} µs` : ''}`
  })
}

try {
  const [{ server_version: version }] = await database.sql`show server_version`
  console.log(
    `Node ${process.version}, PostgreSQL ${version}. Each cell: operations a second (p50 / p99 in ms), and the server's CPU for each.`,
  )
  for (const commit of flags.commit.split(',')) {
    await database.setSynchronousCommit(commit)
    console.log(
      `\n| synchronous_commit ${commit} | ${names.join(' | ')} |\n|${'---|'.repeat(names.length + 1)}`,
    )
    for (const workload of flags.work.split(',').map((name) => WORKLOADS[name])) {
      if (commit === 'off' || !workload.readOnly)
        console.log(`| ${workload.title} | ${(await compare(workload)).join(' | ')} |`)
    }
  }
} finally {
  for (const server of [...running.values()].reverse()) await server.stop()
  await database.stop()
}
