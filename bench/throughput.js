// Measures every contender on one PostgreSQL, in turns. docs/performance.md describes the method.
import { writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { drawChart } from './chart.js'
import { CONTENDERS, cpuOf, lockgate, start } from './contenders.js'
import { startDatabase, startDelay, startOnCitus, startWithoutCitus, startWithStandby } from './database.js'
import { hammer, median, pgbench } from './load.js'
import { WORKLOADS } from './workloads.js'

const option = (fallback) => ({ type: 'string', default: fallback })
const { values: flags } = parseArgs({
  options: {
    work: option(
      Object.keys(WORKLOADS)
        .filter((name) => !name.startsWith('citus'))
        .join(),
    ),
    who: option([...Object.keys(CONTENDERS), 'pgbench'].join()),
    commit: option('off,on'),
    seconds: option('3'),
    rounds: option('5'),
    baseline: { type: 'string' },
    warm: option('10'),
    clients: option('16'),
    chart: { type: 'string' },
  },
})
const names = flags.who.split(',')
if (flags.baseline) {
  CONTENDERS.baseline = lockgate('version', flags.baseline)
  names.push('baseline')
}
const database = await startDatabase()
const SERVERS = { standby: startWithStandby, Citus: startOnCitus, 'beside Citus': startWithoutCitus }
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

async function measure(name, workload, seconds, clients) {
  const server = workload.server ? await once(workload.server, SERVERS[workload.server]) : database
  const { sql, url: direct } = workload.database ? await server.other(workload.database) : server
  const url = new URL(direct)
  if (workload.delayed) url.port = (await once('proxy', () => startDelay(database.url))).url.port
  await workload.reset?.(sql, seconds)
  let result
  if (name === 'pgbench') result = await pgbench(url.href, workload.script, seconds, clients)
  else {
    const { headers } = CONTENDERS[name]
    const contender = await once(`${name} ${url}`, () => start(CONTENDERS[name], url.href))
    const cpuBefore = cpuOf(contender.pid)
    result = await hammer(contender.url, headers, requestsOf(workload, CONTENDERS[name]), seconds, clients)
    result.cpu = (cpuOf(contender.pid) - cpuBefore) / result.successes
  }
  await workload.check?.(sql, result.successes)
  return result
}

const warm = new Set()

const takesPart = (name, { script, operation, unseen }) =>
  name === 'pgbench'
    ? script
    : CONTENDERS[name].operations[operation] && !(unseen && CONTENDERS[name].parameter)

async function compare(workload, clients) {
  const taking = names.filter((name) => takesPart(name, workload))
  for (const name of taking.filter((each) => each !== 'pgbench')) {
    const key = `${name} ${workload.operation} ${workload.delayed} ${workload.server} ${workload.database?.name}`
    if (!warm.has(key)) await measure(name, workload, Number(flags.warm), clients)
    warm.add(key)
  }
  const results = new Map(names.map((name) => [name, []]))
  for (let round = 0; round < flags.rounds; round++) {
    // Each round starts with another contender.
    for (const name of [...taking.slice(round % taking.length), ...taking.slice(0, round % taking.length)]) {
      results.get(name).push(await measure(name, workload, Number(flags.seconds), clients))
    }
  }
  const figures = ['rate', 'p50', 'p99', 'cpu']
  const medians = (rounds) =>
    Object.fromEntries(figures.map((figure) => [figure, median(rounds.map((round) => round[figure]))]))
  return new Map(taking.map((name) => [name, medians(results.get(name))]))
}

function cell({ rate, p50, p99, cpu }) {
  return `${Math.round(rate).toLocaleString('en')} (${p50.toFixed(1)} / ${p99.toFixed(0)})${cpu ? ` ${Math.round(cpu)} µs` : ''}`
}

const panels = []

async function report(workload, clients) {
  const results = await compare(workload, clients)
  const title =
    flags.clients === '16' ? workload.title : `${workload.title}, ${clients} client${clients > 1 ? 's' : ''}`
  console.log(
    `| ${title} | ${names.map((name) => (results.has(name) ? cell(results.get(name)) : '')).join(' | ')} |`,
  )
  panels.push({ title, rates: [...results].map(([name, { rate }]) => [name, rate]) })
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
      // The other servers are there for commits that wait, and a read has no commit.
      if (commit === 'off' ? workload.server : workload.readOnly) continue
      for (const clients of flags.clients.split(',')) await report(workload, Number(clients))
    }
  }
  if (flags.chart)
    writeFileSync(
      resolve(process.env.INIT_CWD ?? '', flags.chart),
      drawChart(`Requests a second, with synchronous_commit ${flags.commit}`, panels),
    )
} finally {
  for (const server of [...running.values()].reverse()) await server.stop()
  await database.stop()
}
