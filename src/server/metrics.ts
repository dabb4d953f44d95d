import { Counter, Gauge, Histogram, Registry } from 'prom-client'
import type { Service } from '../graphql/service.ts'

const CONFLICTS = ['VERSION_CONFLICT', 'DEADLOCK', 'SERIALIZATION_FAILURE', 'LOCK_TIMEOUT']

export function createMetrics(current: () => Service): Registry {
  // A reload keeps the events, the pool, the queues for rows and the open transactions.
  const { engine, open } = current()
  const registry = new Registry()
  const named = (name: string, help: string) => ({ name: `lockgate_${name}`, help, registers: [registry] })
  const gauge = (name: string, help: string, read: () => number) =>
    new Gauge({
      ...named(name, help),
      collect() {
        this.set(read())
      },
    })

  const transactions = new Counter({
    ...named('transactions_total', 'Transactions that ended. Each attempt is one.'),
    labelNames: ['outcome'],
  })
  const conflicts = new Counter({
    ...named('conflicts_total', 'Transactions that a rival made fail.'),
    labelNames: ['code'],
  })
  const retries = new Counter(named('retries_total', 'Times that a request was run again after a conflict.'))
  const waits = new Histogram({
    ...named(
      'lock_wait_seconds',
      'Time taken by batches that lock rows, waits in the gateway and in PostgreSQL included.',
    ),
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60],
  })
  const sizes = new Histogram({
    ...named('group_size', 'Requests that shared one commit.'),
    buckets: [1, 2, 4, 8, 16, 32, 48],
  })
  const alone = new Counter({
    ...named('ran_alone_total', 'Attempts that ran outside a group although groupCommit is on.'),
    labelNames: ['reason'],
  })
  for (const outcome of ['committed', 'rolled_back', 'unknown']) transactions.inc({ outcome }, 0)
  for (const code of CONFLICTS) conflicts.inc({ code }, 0)
  engine.events
    .on('ended', (outcome, code) => {
      transactions.inc({ outcome: outcome.toLowerCase() })
      if (code && CONFLICTS.includes(code)) conflicts.inc({ code })
    })
    .on('grouped', (size) => sizes.observe(size))
    .on('ranAlone', (reason) => alone.inc({ reason }))
    .on('retried', () => retries.inc())
    .on('waited', (ms) => waits.observe(ms / 1000))

  const { sql } = engine.database
  gauge('pool_size', 'The most connections that the pool opens.', () => sql.options.max)
  gauge('pool_connections_in_use', 'Connections that transactions hold.', () => sql.stats.leased)
  gauge('pool_waiting', 'Requests that wait for a connection.', () => sql.stats.waiting)
  gauge(
    'row_queue_waiting',
    'Transactions that wait in the gateway for a row.',
    () => engine.rowQueues.waiting + (current().engine.groups?.waiting ?? 0),
  )
  gauge('open_transactions', 'Transactions that span requests.', () => open.size)
  return registry
}
