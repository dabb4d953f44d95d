import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createGateway } from '../../src/index.ts'
import { project } from '../config/project.ts'
import { until } from '../support/database.ts'
import { barrier, client, setUp } from '../support/gateway.ts'

const DDL = `create table counters (id int primary key, hits int not null default 0); insert into counters values (1), (2)`
const hit = (fields) => `mutation Hit { updateCounter(by: {id: 1}, increment: {hits: 1}) { ${fields} } }`

async function setUpCounters(config = {}) {
  const folder = project({ 'hit.graphql': hit('hits') })
  const { db, gateway } = await setUp({ ddl: DDL, operations: folder, ...config })
  const save = (text, name = 'hit.graphql') => writeFileSync(join(folder, name), text)
  return { db, gateway, folder, save, call: (headers?) => gateway.post({ documentId: 'Hit' }, headers) }
}

test.each([false, true])(
  'with groups %s, a new column and a changed operation are served with no failed request',
  async (groupCommit) => {
    const { db, gateway, save, call } = await setUpCounters({ groupCommit })
    const replies = []
    let loading = true
    const ways = [
      call,
      call,
      () => gateway.send(hit('id')),
      () => gateway.send(`${hit('hits')} # ${replies.length}`),
    ]
    const load = [...ways, ...ways].map(async (send) => {
      while (loading) replies.push(await send())
    })
    for (const column of ['first', 'second', 'third']) {
      const query = `{ counter(by: {id: 1}) { ${column} } }`
      await db.sql.unsafe(`alter table counters add ${column} text default 'new'`)
      expect((await gateway.send(query)).code).toBe('GRAPHQL_VALIDATION_FAILED')
      save(hit(`hits ${column}`))
      await gateway.reload()
      expect((await call()).data.updateCounter[column]).toBe('new')
      expect(await gateway.data(query)).toEqual({ counter: { [column]: 'new' } })
      await until(() => replies.some(({ data }) => data?.updateCounter[column]))
    }
    loading = false
    await Promise.all(load)
    expect(replies.filter(({ status, errors }) => status !== 'COMMITTED' || errors)).toEqual([])
    expect(await db.sql`select hits from counters where id = 1`).toEqual([{ hits: replies.length + 3 }])
  },
)

test('a broken file leaves the old schema and operations serving, and the log says why', async () => {
  const { db, gateway, folder, save, call } = await setUpCounters()
  await db.sql`alter table counters add note text`
  save(hit('id'))
  save('query Other {\n  counter(by: {id: 1}) { nothing } }', 'other.graphql')
  await expect(gateway.reload()).rejects.toThrow(/other\.graphql.*2/s)
  expect(gateway.logs.at(-1)).toMatchObject({ level: 'error', message: expect.stringContaining('nothing') })
  expect((await call()).data).toEqual({ updateCounter: { hits: 1 } })
  expect((await gateway.send('{ counters { nodes { note } } }')).code).toBe('GRAPHQL_VALIDATION_FAILED')

  rmSync(join(folder, 'other.graphql'))
  await gateway.reload()
  expect((await call()).data).toEqual({ updateCounter: { id: 1 } })
})

test('a document that ran before a reload is checked against the new schema', async () => {
  const { db, gateway, save } = await setUpCounters()
  for (const _ of [1, 2]) await gateway.data('{ counters { nodes { hits } } }')
  await db.sql`alter table counters rename hits to visits`
  save('query Hit { __typename }')
  await gateway.reload()
  expect((await gateway.send('{ counters { nodes { hits } } }')).code).toBe('GRAPHQL_VALIDATION_FAILED')
})

test('a request and an open transaction that have begun finish on the old schema and operations', async () => {
  const pause = barrier()
  const extend = (builder) =>
    builder.mutationField('pause', (t) => t.boolean({ resolve: () => pause.wait().then(() => true) }))
  const { db, gateway, save, call } = await setUpCounters({ extend })
  const tx = await gateway.begin()
  await tx.data('mutation { counter(by: {id: 1}) @lock(mode: READ) { hits } }')
  const running = gateway.send('mutation { pause updateCounter(by: {id: 2}, increment: {hits: 7}) { hits } }')
  await pause.reached
  // The new table comes first in the catalog, so the two generations number their tables differently.
  await db.sql`create table aardvarks (id int primary key, hits int)`
  save(hit('id'))
  await gateway.reload()
  pause.open()
  expect((await running).data.updateCounter).toEqual({ hits: 7 })
  expect((await gateway.data('{ _locks { id } aardvarks { totalCount } }'))._locks).toHaveLength(1)
  expect((await call({ 'lockgate-transaction': tx.id })).data).toEqual({ updateCounter: { hits: 1 } })
  expect((await tx.send('mutation { aardvarks { totalCount } }')).code).toBe('GRAPHQL_VALIDATION_FAILED')
  expect((await tx.commit()).status).toBe('COMMITTED')
  expect((await call()).data).toEqual({ updateCounter: { id: 1 } })
  expect(await (await fetch(new URL('/metrics', gateway.url))).text()).toContain(
    'transactions_total{outcome="committed"} 3',
  )
})

test('a reload that is asked for during another sees what changed in between', async () => {
  const { db } = await setUp({ ddl: DDL })
  const folder = project({ 'hit.graphql': hit('hits') })
  let duringBuild = () => {}
  const logger = { info() {}, warn() {}, error() {} }
  const gateway = await createGateway({
    databaseUrl: db.url,
    operations: folder,
    logger,
    extend: () => duringBuild(),
  })
  onTestFinished(gateway.close)
  let second
  duringBuild = () => {
    duringBuild = () => {}
    second = nextTurn().then(() => {
      writeFileSync(join(folder, 'hit.graphql'), hit('id'))
      return Promise.all([gateway.reload(), gateway.reload()])
    })
  }
  await gateway.reload()
  await second
  const { post } = client('http://localhost/graphql', gateway.yoga.fetch)
  expect((await post({ documentId: 'Hit' })).data).toEqual({ updateCounter: { id: 1 } })

  await db.sql`create table later (id int primary key)`
  await gateway.reload()
  expect(await gateway.transaction((tx) => tx.db.execute('table later'))).toHaveLength(0)
  await gateway.close()
  await expect(gateway.reload()).rejects.toThrow('closed')
})

test('a statement that was prepared for a type which has since been replaced runs after a reload', async () => {
  const { db, gateway } = await setUp({
    ddl: `create type mood as enum ('calm'); create table cats (id int primary key, mood mood); insert into cats values (1)`,
  })
  const calm = () => gateway.data(`mutation { updateCat(by: {id: 1}, compute: {mood: "'calm'"}) { mood } }`)
  await Promise.all([calm(), calm(), calm()])
  await db.sql.unsafe(`alter type mood rename to old; create type mood as enum ('calm', 'cross');
    alter table cats alter mood type mood using mood::text::mood; drop type old`)
  await gateway.reload()
  await Promise.all([calm(), calm(), calm()])
})

test('after a reload, a free row does not queue behind a stuck row of another table', async () => {
  const { db, gateway, call } = await setUpCounters()
  const rival = await db.rival('select from counters where id = 1 for update')
  const stuck = Array.from({ length: 6 }, () => call())
  await until(() => gateway.engine.rowQueues.waiting > 0)
  await db.sql.unsafe(
    'create table aardvarks (id int primary key, hits int); insert into aardvarks values (1)',
  )
  await gateway.reload()
  const waitFor = vi.spyOn(gateway.engine.rowQueues, 'waitFor')
  await gateway.data('mutation @lock(timeout: 500) { updateAardvark(by: {id: 1}, set: {hits: 1}) { id } }')
  expect(waitFor.mock.calls.filter(([, timeout]) => timeout <= 500)).toEqual([])
  await rival.commit()
  await Promise.all(stuck)
})

test('a hundred reloads keep no earlier schema, and open no further connection', async () => {
  setFlagsFromString('--expose-gc')
  const collect = runInNewContext('gc')
  const catalogs = []
  const extend = (builder) => {
    catalogs.push(new WeakRef(builder))
    builder.queryField('own', (t) => t.int({ resolve: () => 1 }))
  }
  const { db, gateway, call } = await setUpCounters({ extend, groupCommit: true, pool: { size: 2 } })
  const sessions = async () =>
    (
      await db.sql`select pid from pg_stat_activity where datname = ${db.name} and application_name = 'lockgate'`
    ).length
  const engines = []
  for (let round = 0; round < 100; round++) {
    await gateway.reload()
    const tx = await gateway.begin()
    engines.push(new WeakRef(gateway.service.open.engineOf(tx.id)))
    await Promise.all([call(), call(), gateway.data('{ own }'), tx.commit()])
  }
  await until(async () => (await sessions()) <= 3)
  const alive = (all) => all.filter((each) => each.deref()).length
  // Besides the current one, the first stays with Yoga and the metrics, and a timer may have the one before the last.
  await until(async () => {
    await nextTurn()
    collect()
    return alive(catalogs) <= 3 && alive(engines) <= 2
  })
})
