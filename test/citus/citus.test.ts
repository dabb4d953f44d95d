import fc from 'fast-check'
import postgres from 'postgres'
import { expect, inject, onTestFinished, test } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { bearer, secret } from '../access/support.ts'
import { DDL, MANAGERS, mutations, outcome } from '../batching/mutations.ts'
import { lockgate } from '../cli/lockgate.ts'
import { project } from '../config/project.ts'
import { blocks } from '../docs/markdown.ts'
import { onServer, until } from '../support/database.ts'
import { inDatabase } from '../support/execute.ts'
import { setUp } from '../support/gateway.ts'

const BANK = `
  create table currencies (code text primary key, rate int not null default 1);
  create table accounts (id int primary key, balance int not null check (balance < 5000), lock_version int not null default 0);
  create table notes (id int primary key, text text);
  insert into currencies values ('EUR');
  insert into accounts select n, 100 from generate_series(1, 8) n;
  select create_distributed_table('accounts', 'id'), create_reference_table('currencies')`

const TRACE = { 'lockgate-trace': '1' }
const pay = (from, to, amount = 1) => `
  credit: updateAccount(by: {id: ${to}}, increment: {balance: ${amount}}) { balance }
  debit: updateAccount(by: {id: ${from}}, decrement: {balance: ${amount}}, require: {balance: {gte: ${amount}}}) { balance }`

/** `near` and `far` are two accounts on different workers. */
async function setUpBank(config = {}) {
  const { db, gateway, another } = await setUp({ ddl: BANK, ...config })
  const [near, far] = await db.sql`select distinct on (groupid) id from generate_series(1, 8) as id
    join pg_dist_placement on shardid = get_shard_id_for_distribution_column('accounts', id) order by groupid, id`
  const balances = async () =>
    (await db.sql`select balance from accounts order by id`).map(({ balance }) => balance)
  return { db, gateway, another, balances, near: near.id, far: far.id }
}

test("the other suites' demo is distributed", async () => {
  const { gateway } = await setUp()
  expect(gateway.engine.catalog.tables.map(({ distribution }) => distribution?.kind)).toEqual(
    Array(4).fill('distributed'),
  )
})

test('a transfer across workers is one round trip, and all or nothing', async () => {
  const { gateway, balances, near, far } = await setUpBank({ groupCommit: true })
  const { status, extensions } = await gateway.send(`mutation { ${pay(near, far, 30)} }`, {}, TRACE)
  expect([status, extensions.trace.attempts]).toMatchObject([
    'COMMITTED',
    [{ roundTrips: 1, alone: 'citus' }],
  ])
  const before = await balances()
  expect([before[near - 1], before[far - 1]]).toEqual([70, 130])
  expect(await gateway.send(`mutation { ${pay(near, far, 71)} }`)).toMatchObject({
    code: 'CONDITION_FAILED',
    status: 'ROLLED_BACK',
  })
  expect(await balances()).toEqual(before)
})

test("the README's transfer is one round trip, whichever shard it pays into", async () => {
  const { gateway } = await setUp({ operations: 'operations' })
  for (const to of [2, 3, 4]) {
    const { status, extensions } = await gateway.send(blocks('README.md', 'graphql')[0], { to }, TRACE)
    expect([status, extensions.trace.attempts]).toMatchObject(['COMMITTED', [{ roundTrips: 1 }]])
  }
})

test.each([
  ['several copies', 'citus.shard_replication_factor = 2', 'id'],
  ['unique only within a shard', 'citus.allow_unsafe_constraints = on', 'tenant'],
])('a table of which start-up says "%s" is read, and not written', async (reason, setting, column) => {
  const { gateway } = await setUp({
    ddl: `create table notes (id int primary key, tenant int not null, text text); insert into notes values (1, 1, 'a');
      set local ${setting}; select create_distributed_table('notes', '${column}')`,
  })
  expect(gateway.notices).toContainEqual(expect.stringContaining(reason))
  for (const field of [
    'updateNote(by: {id: 1}, set: {text: "b"})',
    'deleteNote(by: {id: 1})',
    'lockNote(by: {id: 1})',
  ])
    expect((await gateway.send(`mutation { ${field} { id } }`)).errors[0].message, field).toContain(reason)
  expect(await gateway.data('{ note(by: {id: 1}) { text } }')).toEqual({ note: { text: 'a' } })
})

test('opposite transfers and bulk writes across workers never deadlock', async () => {
  const { gateway, balances, near, far } = await setUpBank({ retries: 0 })
  const bulk = 'updateAccounts(where: {balance: {gte: 0}}, increment: {balance: 1}) { id }'
  const fields = Array.from({ length: 60 }, (_, index) => [pay(near, far), pay(far, near), bulk][index % 3])
  const replies = await Promise.all(fields.map((each) => gateway.send(`mutation { ${each} }`)))
  expect(replies.filter(({ errors }) => errors)).toEqual([])
  expect(await balances()).toEqual(Array(8).fill(120))
})

test.each(['version', 'pessimistic'])(
  'under %s, write skew across workers commits one side',
  async (lockManager) => {
    const { db, gateway, near, far } = await setUpBank({ lockManager })
    const leave = (own, other) =>
      gateway.send(`mutation {
      lockAccount(by: {id: ${other}}, mode: READ, require: {balance: {gt: 0}}) { id }
      updateAccount(by: {id: ${own}}, set: {balance: 0}) { id } }`)
    for (let round = 0; round < 30; round++) {
      await db.sql`update accounts set balance = 1`
      const replies = await Promise.all([leave(near, far), leave(far, near)])
      expect(replies.map(({ status }) => status).sort()).toEqual(['COMMITTED', 'ROLLED_BACK'])
    }
  },
)

test('the waits of a bulk write across shards add up to its timeout, and _locks names the row', async () => {
  const { db, gateway } = await setUpBank()
  await db.rival('select from accounts where id = 6 for update')
  const reply = gateway.send(
    'mutation @lock(timeout: 1500) { updateAccounts(where: {id: {gt: 2}}, set: {balance: 1}) { id } }',
  )
  await db.untilBlocked()
  expect([await db.lockOn('accounts where id = 5'), await db.lockOn('accounts where id = 7')]).toEqual([
    'exclusive',
    'free',
  ])
  const { _locks } = await gateway.data('{ _locks { id external waiting { table key blockedBy } } }')
  expect(_locks).toMatchObject([
    { external: true },
    { waiting: { table: 'accounts', key: { id: 6 }, blockedBy: [_locks[0].id] } },
  ])
  expect((await reply).code).toBe('LOCK_TIMEOUT')
})

test('the documented set-up keeps a tenant to its rows, and its request to one worker', async () => {
  onTestFinished(() => onServer('drop role if exists member'))
  const [ddl] = blocks('docs/deployment.md', 'sql')
  const { db, gateway } = await setUp({ ddl, auth: { jwt: { secret } } })
  await db.sql.unsafe(`insert into tenants select n, n from generate_series(1, 4) n;
    insert into accounts select t, n, 10 from generate_series(1, 4) t, generate_series(1, 3) n`)
  const token = await bearer({ role: 'member', tenant: 2, note: "it's \\ é" })
  expect((await gateway.data('{ accounts { totalCount } }', {}, token)).accounts).toEqual({ totalCount: 3 })
  const foreign =
    'mutation { updateAccount(by: {tenantIdId: {tenantId: 1, id: 1}}, set: {balance: 0}) { id } }'
  expect((await gateway.send(foreign, {}, token)).code).toBe('NOT_FOUND')

  const tx = await gateway.begin('', await bearer({ role: 'member', tenant: 2, sub: 'other' }))
  await tx.data(`mutation {
    accounts(where: {tenantId: {eq: 2}}) @lock(mode: WRITE) { totalCount nodes { id } }
    updateAccounts(where: {tenantId: {eq: 2}, id: {lt: 3}}, compute: {balance: "balance * id"}) { balance } }`)
  const busy = []
  for (const url of inject('citusNodes').slice(1)) {
    const worker = postgres(inDatabase(url, db.name), { max: 1 })
    busy.push(
      (await worker`select from pg_stat_activity where usename = 'member' and xact_start is not null`).length,
    )
    await worker.end()
  }
  expect(busy.sort()).toEqual([0, 1])
  expect((await tx.commit()).status).toBe('COMMITTED')
})

test('a write to a local table commits in two phases with a worker, and is refused until it can', async () => {
  const { db, gateway, near } = await setUpBank()
  const both = (id) =>
    `mutation { createNote(input: {id: ${id}}) { id } updateAccount(by: {id: ${near}}, increment: {balance: 1}) { id } }`
  const one = `mutation { updateAccount(by: {id: ${near}}, increment: {balance: 1}) { balance } }`
  const key = { 'idempotency-key': 'k' }
  for (const { errors, status } of [await gateway.send(both(1)), await gateway.send(one, {}, key)])
    expect([errors[0].message, status]).toEqual([expect.stringContaining('lockgate migrate'), 'ROLLED_BACK'])
  await gateway.data('mutation { createNote(input: {id: 1}) { id } }')

  await migrate(db.sql)
  await gateway.reload()
  // Citus notes each prepared transaction here, and this lock keeps its recovery from deleting the note.
  const recovery = await db.rival('lock pg_dist_transaction in share update exclusive mode')
  const prepared = async () => (await db.sql`select from pg_dist_transaction`).length
  const before = await prepared()
  await gateway.data(one)
  expect(await prepared()).toBe(before)
  await gateway.data(both(2))
  expect(await gateway.data(one, {}, key)).toEqual(await gateway.data(one, {}, key))
  expect(await prepared()).toBe(before + 2)
  await recovery.rollback()
})

test('a commit that a worker does not confirm is UNKNOWN', async () => {
  const { db, gateway, near, far } = await setUpBank()
  const tx = await gateway.begin()
  await tx.data(`mutation { updateAccount(by: {id: ${near}}, increment: {balance: 1}) { id } }`)
  await db.sql.unsafe(`select run_command_on_workers($$ select count(pg_terminate_backend(pid, 5000)) from pg_stat_activity
    where datname = current_database() and state = 'idle in transaction' $$)`)
  expect(await tx.commit()).toMatchObject({ code: 'COMMIT_UNKNOWN', status: 'UNKNOWN' })
  await until(async () => (await gateway.send(`mutation { ${pay(near, far)} }`)).status === 'COMMITTED')
})

test.each([
  [
    'mutation @transaction(isolation: SERIALIZABLE) { account(by: {id: 1}) { id } }',
    'UNSUPPORTED_LOCK',
    'no snapshot',
  ],
  [
    'mutation { updateCurrencies(where: {rate: {eq: 1}}, first: 1, set: {rate: 2}) @lock(skipLocked: true) { code } }',
    'UNSUPPORTED_LOCK',
    'as a whole',
  ],
  ['mutation { updateAccount(by: {id: 1}, set: {id: 99}) { id } }', 'BAD_USER_INPUT', 'distribution column'],
  [
    'mutation { updateAccount(by: {id: 1}, set: {balance: 5000}) { id } }',
    'CONSTRAINT_VIOLATION',
    '(constraint accounts_balance_check)',
  ],
  [
    'mutation { createAccount(input: {id: 1, balance: 1}) { id } }',
    'CONSTRAINT_VIOLATION',
    '(constraint accounts_pkey)',
  ],
])('request %# is refused with the reason', async (operation, code, reason) => {
  const { gateway } = await setUpBank()
  const reply = await gateway.send(operation)
  expect([reply.code, reply.errors[0].message]).toEqual([code, expect.stringContaining(reason)])
})

test('lockgate check shows how each table is distributed, and what is weaker', async () => {
  onTestFinished(() => onServer('drop role if exists locked_out'))
  const { db } = await setUp({
    ddl: `create role locked_out nologin noinherit; ${BANK}; grant select on accounts to locked_out`,
  })
  const { stdout, stderr } = await lockgate(project(), 'check', '--database-url', db.url)
  expect(stdout).toMatch(
    /on Citus\n +accounts .* distributed by id\n +currencies .* reference\n +notes .* local\n/,
  )
  for (const text of ['no snapshot', 'alter role locked_out login', 'own xmin'])
    expect(stderr).toContain(text)
})

test('a guard and a computed value follow relations within a tenant, whose key may be a date', async () => {
  const { gateway } = await setUp({
    ddl: `create table shows (day date primary key, sold int not null default 0, changed timestamptz);
      create table tickets (day date references shows, seat int, id uuid not null default gen_random_uuid(), primary key (day, seat));
      select create_distributed_table('shows', 'day'); select create_distributed_table('tickets', 'day');
      insert into shows values ('2030-01-01'), ('2030-01-02')`,
  })
  const sell = (seat) =>
    gateway.send(`mutation {
      updateShow(by: {day: "2030-01-01"}, require: {tickets: {none: {seat: {eq: ${seat}}}}},
        increment: {sold: 1}, compute: {changed: "now()"}) { sold }
      createTicket(input: {day: "2030-01-01", seat: ${seat}}) { id _computed { int(of: "show.sold") } } }`)
  const replies = await Promise.all([1, 1, 1, 2, 2, 2].map(sell))
  expect(replies.flatMap(({ data }) => data?.createTicket._computed.int ?? []).sort()).toEqual([1, 2])
  expect(replies.filter(({ code }) => code === 'CONDITION_FAILED')).toHaveLength(4)
})

test.each([
  '{_expr: "1 = 2"}',
  '{and: [{id: {eq: 1}}, {id: {eq: 2}}]}',
  '{and: [{text: {eq: "a"}}, {text: {eq: "b"}}]}',
  '{id: {in: []}}',
])('a filter that rules out every shard finds no row: %s', async (where) => {
  const { gateway } = await setUp({
    ddl: `create table notes (id int primary key, text text); select create_distributed_table('notes', 'id'); insert into notes values (1, 'a')`,
  })
  const found = await gateway.data(`mutation {
    notes(where: ${where}) @lock(mode: WRITE) { totalCount nodes { _version } }
    updateNotes(where: ${where}, set: {text: "c"}) { id } }`)
  expect(found).toEqual({ notes: { totalCount: 0, nodes: [] }, updateNotes: [] })
  const guarded = await gateway.send(
    `mutation { updateNote(by: {id: 1}, require: ${where}, set: {text: "c"}) { id } }`,
  )
  expect(guarded.code).toBe('CONDITION_FAILED')
})

test('a reference table can be written after a read across shards', async () => {
  const { db, gateway } = await setUpBank()
  await db.sql`alter table accounts add currency text`
  await db.sql`alter table accounts add foreign key (currency) references currencies`
  const data = await gateway.data(`mutation {
    accounts { totalCount } updateCurrency(by: {code: "EUR"}, increment: {rate: 1}) { rate _version } }`)
  const { rate, _version } = data.updateCurrency
  expect([data.accounts.totalCount, rate]).toEqual([8, 2])
  await gateway.data(
    `mutation { updateCurrency(by: {code: "EUR"}, set: {rate: 3}, expectVersion: "${_version}") { rate } }`,
  )
})

test("a tenant's first rows in some order can be locked, written and paged through", async () => {
  const { gateway } = await setUp({
    ddl: `create table jobs (tenant int, id int, priority int not null, changed timestamptz not null default now(), primary key (tenant, id));
      select create_distributed_table('jobs', 'tenant'); insert into jobs select n % 2, n, 10 - n from generate_series(1, 8) n`,
    versionColumn: 'changed',
  })
  const first = 'where: {tenant: {eq: 1}}, orderBy: [{priority: ASC}], first: 2'
  const { jobs, updateJobs } = await gateway.data(`mutation {
    jobs(${first}) @lock(mode: WRITE) { nodes { id } pageInfo { endCursor } }
    updateJobs(${first}, decrement: {priority: 1}) { id _version } }`)
  expect([jobs.nodes, updateJobs]).toMatchObject(Array(2).fill([{ id: 7 }, { id: 5 }]))
  const next = await gateway.data(
    `mutation { jobs(${first}, after: "${jobs.pageInfo.endCursor}") @lock { nodes { id } } }`,
  )
  expect(next.jobs.nodes).toEqual([{ id: 3 }, { id: 1 }])
  const edit = `mutation { updateJob(by: {tenantId: {tenant: 1, id: 7}}, set: {priority: 0}, expectVersion: "${updateJobs[0]._version}") { id } }`
  expect([(await gateway.send(edit)).status, (await gateway.send(edit)).code]).toEqual([
    'COMMITTED',
    'VERSION_CONFLICT',
  ])
})

test('a deferred constraint that fails on a worker is a violation, and no doubt', async () => {
  const { gateway } = await setUp({
    ddl: `create table parents (id int primary key); create table kids (id int primary key references parents initially deferred);
      select create_distributed_table('parents', 'id'); select create_distributed_table('kids', 'id')`,
  })
  const { status, errors } = await gateway.send('mutation { createKid(input: {id: 1}) { id } }')
  expect([status, errors[0].extensions]).toMatchObject([
    'ROLLED_BACK',
    { code: 'CONSTRAINT_VIOLATION', constraint: 'kids_id_fkey' },
  ])
})

test('a column that gets another type is not written until a reload', async () => {
  const { db, gateway, near, far } = await setUpBank()
  await gateway.data(`mutation { ${pay(near, far)} }`)
  await db.sql`alter table accounts alter balance type numeric(8, 2)`
  const { status, errors } = await gateway.send(`mutation { ${pay(near, far)} }`)
  expect([status, errors[0].message]).toEqual(['ROLLED_BACK', expect.stringContaining('Reload the gateway')])
})

test('a table that is distributed while the gateway runs is locked across shards after a reload', async () => {
  const { db, gateway } = await setUpBank()
  await db.sql.unsafe(
    `insert into notes select generate_series(1, 5); select create_distributed_table('notes', 'id')`,
  )
  await gateway.reload()
  const { updateNotes } = await gateway.data(
    'mutation { updateNotes(where: {id: {gt: 0}}, set: {text: "x"}) { id } }',
  )
  expect(updateNotes.map(({ id }) => id)).toEqual([1, 2, 3, 4, 5])
})

test.each(MANAGERS)(
  'under %s, drawn mutations do on distributed tables what they do on local ones',
  { timeout: 300_000 },
  async (lockManager, modes) => {
    const config = { lockManager, retries: 0 }
    const local = await setUp({ ddl: `${DDL} -- without create_distributed_table`, ...config })
    // A unique key without the distribution column holds only within a shard, so there is one.
    const ddl = `${DDL}; set local citus.allow_unsafe_constraints = on;
    select create_reference_table('shelves'); select create_distributed_table('boxes', 'id', shard_count := 1)`
    const sharded = await setUp({ ddl, ...config })
    await fc.assert(
      fc.asyncProperty(mutations(modes), async (mutation) => {
        expect(await outcome(sharded.db, sharded.gateway, mutation)).toEqual(
          await outcome(local.db, local.gateway, mutation),
        )
      }),
      { seed: Number(process.env.SEED ?? 9), numRuns: Number(process.env.RUNS ?? 80) },
    )
  },
)
