import { expect, onTestFinished } from 'vitest'
import { resolveSettings } from '../../src/config/resolve.ts'
import { openGateway } from '../../src/gateway.ts'
import { runTransaction } from '../../src/transaction/api/run.ts'
import { createDatabase, until } from './database.ts'

export function client(url: string, fetch = globalThis.fetch) {
  /** The reply also has `code` (of its first error) and `status` (of its transaction). */
  async function post(body: object, headers?: object, signal?: AbortSignal) {
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify(body),
      signal,
    })
    const reply = await response.json()
    return Object.defineProperties(reply, {
      code: { value: reply.errors?.[0]?.extensions?.code },
      status: { value: reply.extensions?.transaction?.status },
      response: { value: response },
    })
  }

  const send = (query: string, variables?: object, headers?: object, signal?: AbortSignal) =>
    post({ query, variables }, headers, signal)

  /** The data of an operation that has to succeed. */
  async function data(query: string, variables?: object, headers?: object) {
    const reply = await send(query, variables, headers)
    expect(reply.errors).toBeUndefined()
    return reply.data
  }

  /** Begins an open transaction. `directives` go on the operation. */
  async function begin(directives = '', headers = {}) {
    const { id } = (await data(`mutation ${directives} { beginTransaction { id } }`, undefined, headers))
      .beginTransaction
    const joined = { ...headers, 'lockgate-transaction': id }
    return {
      id,
      send: (query, variables?) => send(query, variables, joined),
      data: (query, variables?) => data(query, variables, joined),
      commit: () => send('mutation { commitTransaction }', undefined, joined),
      rollback: () => send('mutation { rollbackTransaction }', undefined, joined),
    }
  }

  return { url, post, send, data, begin }
}

/** A gateway on a free port, whose log is kept in `logs`. The caller closes it. */
export async function startGateway(databaseUrl: string, { extend, ...config } = {}) {
  const logs = []
  const log = (level) => (fields, message) => logs.push({ level, message, ...fields })
  const logger = { info: log('info'), warn: log('warn'), error: log('error') }
  const { settings } = await resolveSettings({
    databaseUrl,
    port: 0,
    groupCommit: process.env.TEST_GROUPS === 'on',
    ...config,
  })
  const gateway = await openGateway(settings, { logger, extend })
  const { engine } = gateway.service
  return {
    ...gateway,
    ...client(await gateway.listen()),
    engine,
    logs,
    transaction: (work, options?) => runTransaction(engine, work, options),
  }
}

/**
 * A database and a gateway for one test: the demo, or the tables of `ddl`. `another` starts a second gateway.
 * When the test ends, no connection or lock may be left held, except by a transaction that is still open.
 */
export async function setUp({ ddl, ...config } = {}) {
  const db = await createDatabase(ddl)
  const gateways = []
  onTestFinished(async () => {
    try {
      await db.endRivals()
      const live = gateways.filter(({ service }) => !service.closing)
      const holding = (gateway) =>
        [...gateway.service.open.all].filter(({ tx }) => tx.session.holdsConnection).length
      const allowed = live.reduce((sum, gateway) => sum + holding(gateway), 0)
      await until(() => live.every((each) => each.engine.database.sql.stats.leased <= holding(each)))
      await until(async () => (await db.leaks()).length <= allowed)
    } finally {
      await Promise.all(gateways.map((gateway) => gateway.close()))
      await db.drop()
    }
  })
  async function another(overrides = {}) {
    const gateway = await startGateway(db.url, { ...config, ...overrides })
    gateways.push(gateway)
    db.queues.add(gateway.engine.rowQueues).add(gateway.service.idempotency)
    if (gateway.engine.groups) db.queues.add(gateway.engine.groups)
    return gateway
  }
  return { db, gateway: await another(), another }
}

/** A point at which one side of a race waits until the test lets it go on. */
export function barrier() {
  let [arrive, open] = []
  const reached = new Promise((resolve) => {
    arrive = resolve
  })
  const opened = new Promise((resolve) => {
    open = resolve
  })
  return {
    reached,
    open,
    wait() {
      arrive()
      return opened
    },
  }
}
