import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { isInDoubt, planTransfer, SCHEMA, sendTransfer, settles } from './bank.ts'
import { check } from './check.ts'
import { startShards } from './citus.ts'
import { startCluster } from './cluster.ts'
import { startPair } from './failover.ts'
import { busySessions, eventually, FAULTS, planFaults } from './faults.ts'
import { createInstance } from './instance.ts'
import { randomStream } from './random.ts'

export const DEFAULTS = {
  seed: 1,
  transactions: 10_000,
  faults: 28,
  clients: 16,
  seconds: 600,
  groups: false,
  on: 'server',
  /** None stands for all that the cluster has. */
  only: [],
  dist: fileURLToPath(new URL('../../dist', import.meta.url)),
}

const CLUSTERS = { server: startCluster, failover: startPair, citus: startShards }
const PAUSE_MS = 100
const SETTLE_MS = 60_000
/** One keyed transfer in so many is sent again although it committed. */
const REPEAT_EVERY = 20

async function attempt(transfer, instances) {
  const wanted = instances[(transfer.gateway + transfer.answers.length) % instances.length]
  const instance = wanted.url ? wanted : instances.find(({ url }) => url)
  const answer = await sendTransfer(instance.url, transfer)
  transfer.answers.push(answer)
  if (answer.status === 'COMMITTED') instance.commits++
  // Without a pause, an outage would fill the run with refusals.
  else if (!settles(answer)) await sleep(PAUSE_MS)
  return answer
}

async function client({ seed }, instances, transfers, goesOn) {
  while (goesOn()) {
    const transfer = planTransfer(seed, transfers.length)
    const number = transfers.push(transfer)
    const first = await attempt(transfer, instances)
    const repeats = isInDoubt(first) || (first.status === 'COMMITTED' && number % REPEAT_EVERY === 0)
    if (transfer.kind !== 'keyed' || !repeats) continue
    const deadline = Date.now() + SETTLE_MS
    while (!settles(await attempt(transfer, instances)) && Date.now() < deadline);
  }
}

/** Spreads the faults over the transfers. After each, both gateways have to commit again unaided. */
async function injectFaults(options, cluster, instances, run, inTime) {
  const [{ transfers, faults }, known] = [run, FAULTS[options.on]]
  const random = randomStream(options.seed, 'faults')
  for (const name of planFaults(
    options.only.length > 0 ? options.only : Object.keys(known),
    options.faults,
    random,
  )) {
    const due = ((faults.length + 1) * options.transactions) / (options.faults + 1)
    while (transfers.length < due && inTime()) await sleep(10)
    if (!inTime()) return
    await known[name]({ run, cluster, instances, victim: instances[random(instances.length)], random })
    faults.push(name)
    const before = instances.map(({ commits }) => commits)
    await eventually(`A gateway did not recover from "${name}".`, () =>
      instances.every(({ commits }, index) => commits > before[index] + options.clients),
    )
  }
}

async function drive(options, cluster, instances) {
  const started = Date.now()
  const inTime = () => Date.now() - started < options.seconds * 1000
  const run = { transfers: [], faults: [], outages: [], problems: [] }
  const { transfers, faults, problems } = run
  const complain = (error) => problems.push(error.message)
  let injecting = true
  const goesOn = () =>
    problems.length === 0 && (injecting || (inTime() && transfers.length < options.transactions))
  const clients = Array.from({ length: options.clients }, () =>
    client(options, instances, transfers, goesOn).catch(complain),
  )
  await injectFaults(options, cluster, instances, run, inTime).catch(complain)
  injecting = false
  await Promise.all(clients)
  if (problems.length === 0 && (transfers.length < options.transactions || faults.length < options.faults))
    problems.push(`The time ran out after ${transfers.length} transactions and ${faults.length} faults.`)
  await eventually(
    'A lock was left.',
    async () =>
      (await busySessions(cluster, instances)).length === 0 && (await cluster.isSettled?.()) !== false,
  ).catch(complain)
  for (const { name, crashes, log } of instances) if (crashes > 0) problems.push(`${name} crashed:\n${log}`)
  const accounts = await cluster.sql`select * from accounts`
  const entries = await cluster.sql`select * from entries`
  return {
    ...run,
    entries,
    logged: instances.flatMap(({ errors }) => errors),
    problems: problems.concat(check(transfers, accounts, entries)),
    seconds: Math.round((Date.now() - started) / 1000),
  }
}

/** The seed fixes the transfers and the order of the faults. How they interleave is up to the machine. */
export async function torture(overrides = {}) {
  const options = { ...DEFAULTS, ...overrides }
  const cluster = await CLUSTERS[options.on]()
  const instances = []
  try {
    await cluster.sql.unsafe(SCHEMA)
    if (cluster.distribute) await cluster.sql.unsafe(cluster.distribute)
    for (const name of ['a', 'b']) instances.push(await createInstance(name, cluster, options))
    await instances[0].migrate()
    await Promise.all(instances.map((instance) => instance.start()))
    return await drive(options, cluster, instances)
  } finally {
    await Promise.all(instances.map((instance) => instance.remove()))
    await cluster.remove()
  }
}
