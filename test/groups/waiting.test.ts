import { expect, onTestFinished, test } from 'vitest'
import { until } from '../support/database.ts'
import { startProxy } from '../support/proxy.ts'
import { atOnce, company, pay, setUpGroups } from './support.ts'

test('a held row delays only the requests that need it, and those go together once it is free', async () => {
  const { db, gateway, together, balances } = await setUpGroups()
  const rival = await db.rival('select from accounts where id = 1 for update')
  const [first, free, ...rest] = atOnce(gateway, [pay(1, 2), pay(2, 3), pay(1, 4), pay(5, 1), pay(6, 1)])
  expect((await free).status).toBe('COMMITTED')
  await db.untilBlocked(4)
  expect((await together(pay(2, 4), pay(5, 6))).map(company)).toEqual([2, 2])
  expect(
    (await gateway.data('{ _locks { waiting { table } } }'))._locks.filter(({ waiting }) => waiting),
  ).toHaveLength(4)
  await rival.commit()
  const replies = await Promise.all([first, ...rest])
  expect(replies.map(({ status }) => status)).toEqual(Array(4).fill('COMMITTED'))
  expect(company(replies[0])).toBe('held row')
  expect((await balances()).slice(0, 6)).toEqual([100, 99, 101, 102, 98, 100])
})

test('each member has its own lock timeout, also for a row that it does not name', async () => {
  const { db, gateway } = await setUpGroups()
  const rival = await db.rival('select from accounts where id = 1 for update')
  const note = (timeout) =>
    `mutation @lock(timeout: ${timeout}) { createNote(input: {id: ${timeout + 3}, accountId: 1}) { id } }`
  const [patient, unnamed, ...rest] = atOnce(gateway, [
    pay(1, 2),
    note(-1),
    pay(1, 3, 1, {}, 150),
    note(150),
    pay(4, 5),
  ])
  expect((await Promise.all(rest)).map(({ code }) => code)).toEqual([
    'LOCK_TIMEOUT',
    'LOCK_TIMEOUT',
    undefined,
  ])
  await rival.commit()
  expect([(await patient).status, (await unnamed).status]).toEqual(['COMMITTED', 'COMMITTED'])
})

test('a group takes the locks of all its members first, in the global order', async () => {
  const { db, start } = await setUpGroups()
  const proxy = await startProxy(db.url)
  onTestFinished(proxy.close)
  const gateway = await start({ databaseUrl: proxy.url })
  // A row that is updated again moves to the end of the table, so only a sort gives the order of the keys.
  await db.sql.unsafe(`
    update accounts set balance = 100 where id = 2;
    create sequence turns;
    create table seen (turn int8 primary key, held int8);
    create function look() returns trigger language plpgsql as $$ begin
      insert into seen select nextval('turns'), count(*) from accounts where xmax::text <> '0' or xmin = pg_current_xact_id()::xid; return new; end $$;
    create trigger look before update on accounts for each row execute function look()`)
  let sent = ''
  proxy.sabotage = (chunk) => {
    sent += chunk
  }
  const note = 'mutation { updateNote(by: {id: 1}, set: {text: "x"}) { id } }'
  expect((await Promise.all(atOnce(gateway, [note, pay(7, 5), pay(2, 6)]))).map(company)).toEqual([3, 3, 3])
  expect((await db.sql`select held::int from seen order by turn`)[0].held).toBe(4)
  expect(sent).toMatch(
    /accounts[^\0]*order by t.id\s+for no key update.*notes[^\0]*for no key update.*update public.notes/s,
  )
})

test('groups of two gateways that want the same rows in opposite orders all commit', async () => {
  const { db, gateway, start, balances } = await setUpGroups({ retries: 0 })
  const other = await start()
  const sizes = []
  for (let round = 0; round < 20; round++) {
    const replies = await Promise.all([
      ...atOnce(gateway, [pay(1, 2), pay(3, 4), pay(5, 6)]),
      ...atOnce(other, [pay(6, 5), pay(4, 3), pay(2, 1)]),
    ])
    expect(replies.map(({ status }) => status)).toEqual(Array(6).fill('COMMITTED'))
    sizes.push(...replies.map(company))
  }
  expect(sizes.filter((size) => size === 3).length).toBeGreaterThan(60)
  expect(await balances()).toEqual(Array(8).fill(100))
  expect(
    await db.sql`select deadlocks::int from pg_stat_database where datname = current_database()`,
  ).toEqual([{ deadlocks: 0 }])
})

test('no reply comes before the commit, not even a refusal, and a disconnect takes no other member with it', async () => {
  const { db, gateway, holdCommits, balances } = await setUpGroups()
  const gate = await holdCommits()
  const [leaving, queued] = [new AbortController(), new AbortController()]
  const replies = atOnce(gateway, [pay(1, 2, 100), pay(1, 2), [...pay(3, 4), leaving.signal]])
  let answered = 0
  for (const reply of replies.slice(0, 2)) reply.then(() => answered++)
  await db.untilBlocked()
  const [behind] = atOnce(gateway, [[...pay(2, 5), queued.signal]])
  await db.untilBlocked(2)
  for (const each of [leaving, queued]) each.abort()
  await Promise.allSettled([replies[2], behind])
  expect(answered).toBe(0)
  await gate.commit()
  expect((await Promise.all(replies.slice(0, 2))).map((reply) => [reply.code, company(reply)])).toEqual([
    [undefined, 3],
    ['CONDITION_FAILED', 3],
  ])
  await until(() => gateway.engine.running.size === 0)
  expect((await balances()).slice(0, 5)).toEqual([0, 200, 99, 101, 100])
})

test('members whose time runs out during the commit are told that it is unknown', async () => {
  const { together, holdCommits } = await setUpGroups({ limits: { transactionTime: 300 } })
  await holdCommits()
  expect((await together(pay(1, 2), pay(3, 4))).map(({ code, status }) => [code, status])).toEqual(
    Array(2).fill(['COMMIT_UNKNOWN', 'UNKNOWN']),
  )
})

test.each([
  ['a plain group', {}, 'Sync'],
  ['one with a key', { 'idempotency-key': 'k' }, 'COMMITTED'],
])('if the commit of %s is lost, each member that wrote is told so', async (_, headers, mark) => {
  const { db, start, balances } = await setUpGroups()
  const proxy = await startProxy(db.url)
  onTestFinished(proxy.close)
  const gateway = await start({ databaseUrl: proxy.url })
  const together = (...requests) => Promise.all(atOnce(gateway, requests))
  const LOOK = 'mutation { account(by: {id: 1}) @lock(mode: READ) { balance } }'
  proxy.sabotage = (chunk) =>
    chunk.includes(mark === 'Sync' ? 'for no key update' : mark) ? 'after' : undefined
  const replies = await together(pay(1, 2, 1, headers), LOOK, pay(3, 4))
  expect(replies.map(({ code, status, data }) => [code, status, data])).toEqual([
    ['COMMIT_UNKNOWN', 'UNKNOWN', null],
    ['DATABASE_UNAVAILABLE', 'ROLLED_BACK', null],
    ['COMMIT_UNKNOWN', 'UNKNOWN', null],
  ])
  await until(async () => (await balances()).join() === '99,101,99,101,100,100,100,100')
})

test('a group whose members each wait for a row stops starting them once its time is up', async () => {
  const { db, gateway, together } = await setUpGroups({
    ddl: "create sequence tries; alter table notes add try int default nextval('tries')",
    pool: { size: 50 },
  })
  await together(pay(3, 4, 1000), pay(3, 4))
  const rival = await db.rival('select from accounts where id = 1 for update')
  const note = (_, index) => `mutation { createNote(input: {id: ${index + 2}, accountId: 1}) { id } }`
  const [bystander, ...notes] = atOnce(gateway, [pay(3, 4), ...Array.from({ length: 40 }, note)])
  expect((await bystander).status).toBe('COMMITTED')
  await rival.commit()
  expect((await Promise.all(notes)).map(company)).toEqual(Array(40).fill('slow'))
  // The first note, the forty that ran alone, and those that started in the group.
  expect((await db.sql`select last_value::int from tries`)[0].last_value).toBeLessThanOrEqual(1 + 40 + 6)
})

test('a slow commit does not hold up a request whose rows are free, although another in the queue wants one', async () => {
  const { db, gateway, holdCommits } = await setUpGroups()
  const gate = await holdCommits()
  const slow = atOnce(gateway, [pay(1, 2), pay(2, 1)])
  await db.untilBlocked()
  const edit = 'updateNote(by: {id: 1}, set: {text: "x"}) { id }'
  const [behind, free] = atOnce(gateway, [
    `mutation { lockAccount(by: {id: 1}) { id } ${edit} }`,
    `mutation { ${edit} }`,
  ])
  expect((await free).status).toBe('COMMITTED')
  await gate.commit()
  await Promise.all([...slow, behind])
})

test('PostgreSQL frees the rows of a group whose gateway freezes between two members', async () => {
  const { db, start, balances } = await setUpGroups()
  const proxy = await startProxy(db.url)
  onTestFinished(proxy.close)
  const gateway = await start({ databaseUrl: proxy.url })
  // After a refusal, groups have savepoints.
  await Promise.all(atOnce(gateway, [pay(3, 4, 1000), pay(4, 3, 1000)]))
  const sync = Buffer.from('S\0\0\0\x04')
  proxy.sabotage = (chunk) => (chunk.includes(sync) ? chunk.indexOf(sync) + sync.length : undefined)
  const replies = Promise.all(atOnce(gateway, [pay(1, 2), pay(2, 1)]))
  await until(async () => (await db.lockOn('accounts where id = 1')) !== 'free')
  await until(async () => (await db.lockOn('accounts where id = 1')) === 'free')
  expect((await replies).map(({ status }) => status)).not.toContain('COMMITTED')
  expect((await balances()).slice(0, 2)).toEqual([100, 100])
})
