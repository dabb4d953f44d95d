import { expect, test } from 'vitest'
import { setUp } from '../support/gateway.ts'

const DDL = `
  create type stage as enum ('new', 'retry', 'done');
  create table tasks (id int primary key, stage stage not null, state text not null, open bool not null);
  insert into tasks select n, case when n > 4990 then 'new' else 'done' end::stage,
    case when n > 4990 then 'queued' else 'it''s over' end, n > 4990 from generate_series(1, 5000) n;
  create index by_stage on tasks (id) where stage in ('new', 'retry');
  create index by_state on tasks (id) where state = 'queued';
  create index by_open on tasks (id) where open;
  analyze tasks`

test.each([
  ['{stage: {eq: new}}', 'by_stage'],
  ['{stage: {in: [new, retry]}}', 'by_stage'],
  ['{state: {eq: "queued"}}', 'by_state'],
  ['{open: {eq: true}}', 'by_open'],
])('a prepared claim of %s uses the partial index %s', async (where, index) => {
  const { db, gateway } = await setUp({ ddl: DDL })
  const claim = `mutation { deleteTasks(where: ${where}, first: 1) @lock(skipLocked: true) { id } }`
  const { data, extensions } = await gateway.send(claim, undefined, { 'lockgate-trace': '1' })
  expect(data.deleteTasks).toEqual([{ id: 4991 }])
  const [{ sql, parameters }] = extensions.trace.attempts[0].batches[0].statements
  const each = (text) => (parameters.length > 0 ? `(${parameters.map(() => text)})` : '')
  const [, , plan] = await db.sql.unsafe(`set plan_cache_mode = force_generic_plan;
    prepare claim${each('text')} as ${sql}; explain execute claim${each('null')}`)
  expect(JSON.stringify(plan)).toContain(index)
})

test("any other value of a client's stays a parameter", async () => {
  const { gateway } = await setUp({ ddl: DDL })
  const read = `mutation { tasks(where: {state: {eq: "it's over"}}) { totalCount } }`
  const { data, extensions } = await gateway.send(read, undefined, { 'lockgate-trace': '1' })
  expect(data.tasks.totalCount).toBe(4990)
  expect(extensions.trace.attempts[0].batches[0].statements).toMatchObject([{ parameters: ["it's over"] }])
})

test('require is not tested on the other rows of a table that is scanned whole', async () => {
  const { gateway } = await setUp({
    ddl: `create table tanks (id int primary key, level int); insert into tanks values (1, 0), (2, 5), (3, null);
      do $$ begin execute format('alter database %I set random_page_cost = 1e6', current_database()); end $$`,
  })
  const drain = (id) =>
    gateway.send(
      `mutation { updateTank(by: {id: ${id}}, set: {level: 0}, require: {level: {gt: 0}}) { id } }`,
    )
  expect([(await drain(2)).status, (await drain(1)).code, (await drain(3)).code]).toEqual([
    'COMMITTED',
    'CONDITION_FAILED',
    'CONDITION_FAILED',
  ])
})
