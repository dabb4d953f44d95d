import { setTimeout as sleep } from 'node:timers/promises'
import { poll } from '../../src/database/embedded/processes.ts'
import { COMMITTING } from './bank.ts'

const PATIENCE_MS = 30_000

export async function eventually(complaint: string, condition) {
  if (!(await poll(PATIENCE_MS, condition))) throw new Error(complaint)
}

/** The sessions of these gateways that are in a transaction or hold any lock. */
export function busySessions({ sql }, instances) {
  return sql`
    select pid from pg_stat_activity a
    where usename in ${sql(instances.map(({ name }) => name))}
      and (xact_start is not null or exists (select from pg_locks l where l.pid = a.pid))`
}

async function killBackends({ cluster, victim }) {
  await eventually('No backend was ever in a transaction.', async () => {
    const killed = await cluster.sql`
      select pg_terminate_backend(pid) from pg_stat_activity
      where usename = ${victim.name} and xact_start is not null`
    return killed.length > 0
  })
}

const restart =
  (mode) =>
  async ({ cluster, instances }) => {
    // Another program may take the port that the server gives up.
    for (const { proxy } of instances) proxy.refusing = true
    await cluster.restart(mode)
    const targetPort = Number(new URL(cluster.url).port)
    for (const { proxy } of instances) Object.assign(proxy, { targetPort, refusing: false })
  }

/** Cuts one commit of each kind of transfer. */
const cut =
  (when) =>
  async ({ victim: { proxy } }) => {
    const marks = new Set(Object.values(COMMITTING))
    proxy.sabotage = (chunk) =>
      marks.delete([...marks].find((mark) => chunk.includes(mark))) ? when : undefined
    await eventually('No commit came to be cut.', () => marks.size === 0)
    proxy.sabotage = () => undefined
  }

async function killGateway({ victim }) {
  // The kill comes as a commit is on its way, so that some request is sure to lose its reply.
  let killed
  victim.proxy.sabotage = (chunk) => {
    if (Object.values(COMMITTING).some((mark) => chunk.includes(mark))) killed ??= victim.kill()
  }
  await eventually('No commit came to kill the gateway at.', () => killed !== undefined)
  victim.proxy.sabotage = () => undefined
  await killed
  await victim.start()
}

/** One freeze in three lasts until PostgreSQL has ended every transaction of the frozen gateway. */
async function freezeGateway({ cluster, victim, random }) {
  victim.signal('SIGSTOP')
  try {
    await sleep(100 + random(900))
    if (random(3) > 0) return
    await eventually(
      'A frozen gateway kept its locks.',
      async () => (await busySessions(cluster, [victim])).length === 0,
    )
  } finally {
    victim.signal('SIGCONT')
  }
}

async function killWorker({ cluster: { workers }, random }) {
  const worker = workers[random(workers.length)]
  await worker.kill()
  await sleep(random(500))
  await worker.start()
}

/** Notes how long after the promotion both gateways had committed again. */
async function failOver({ cluster, instances, run }) {
  await cluster.killPrimary()
  for (const { url } of instances) {
    const { status } = await fetch(new URL('/ready', url))
    if (status !== 503) throw new Error(`/ready answered ${status} while there was no primary.`)
  }
  const [before, promoted] = [instances.map(({ commits }) => commits), performance.now()]
  await cluster.promote()
  await eventually('A gateway did not find the new primary.', () =>
    instances.every(({ commits }, index) => commits > before[index]),
  )
  run.outages.push(Math.round(performance.now() - promoted))
  await cluster.attachStandby()
}

const OF_ONE_SERVER = {
  'cut after commit': cut('after'),
  'cut before commit': cut('before'),
  'kill backends': killBackends,
  'fast restart': restart('fast'),
  'immediate restart': restart('immediate'),
  'kill gateway': killGateway,
  'freeze gateway': freezeGateway,
}

/** The faults of each kind of cluster. On Citus, those of one server befall the coordinator. */
export const FAULTS = {
  server: OF_ONE_SERVER,
  failover: { failover: failOver },
  citus: { ...OF_ONE_SERVER, 'kill worker': killWorker },
}

/** Rounds in which each fault comes once, in a shuffled order. */
export function planFaults(names: string[], count: number, random) {
  const plan = []
  while (plan.length < count) {
    const left = [...names]
    while (left.length > 0) plan.push(...left.splice(random(left.length), 1))
  }
  return plan.slice(0, count)
}
