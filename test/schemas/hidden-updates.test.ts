import { describe, expect, test } from 'vitest'
import { sharedGateway } from '../api/shared-gateway.ts'

/** Ways for PostgreSQL to change a row of a table with a version column when some other table is written. */

const ADD = 'total = total + 5'
const RAISES = `create function raises() returns trigger language plpgsql
  as $$ begin new.lock_version := old.lock_version + 1; return new; end $$;`
const raising = (table) =>
  `create trigger raises before update on ${table} for each row execute function raises();`

/** In each, `@` is the table. A case is the body of another table's trigger, and any more DDL. */
const UNRAISED = {
  upsert: [
    'insert into @ (id, total, lock_version) values (1, 5, 0) on conflict (id) do update set total = @.total + 5',
  ],
  returning: [`update @ set ${ADD} returning lock_version into seen`],
  cte: [`with done as (update @ set ${ADD} returning lock_version) select lock_version into seen from done`],
  condition: [`update @ set ${ADD} where lock_version = lock_version + 0`],
  comment: [`update @ set ${ADD} -- lock_version = lock_version + 1\n where id = 1`],
  split: [`update -- the sum\n /* of all */ @ set ${ADD}`],
  dashes: [`perform '--'; update @ set ${ADD}`],
  kept: [`update @ set ${ADD}, lock_version = lock_version`],
  view: [
    `update @_outer set ${ADD}`,
    'create view @_inner as table @; create view @_outer as table @_inner;',
  ],
  replaced: ['delete from @; insert into @ (id, total) values (1, 5)'],
  merge: [`merge into @ using (select) one on true when matched then update set ${ADD}`],
  dynamic: [`execute format('update %I set ${ADD}', tg_argv[0])`],
  disabled: [`update @ set ${ADD}`, `${raising('@')} alter table @ disable trigger raises;`],
  partition: [`update @ set ${ADD}`, raising('@_high')],
  stamped: [`update @ set ${ADD}, at = date_trunc('day', now())`],
}
const RAISED = {
  raised: [`update @ b set ${ADD}, "lock_version" = b.lock_version + 1 where id = 1`],
  guarded: [`update @ set ${ADD}`, raising('@')],
  read: ['perform from @ for update'],
}

function tablesFor([name, [body, more = '']]) {
  const table = `${name}_bills`
  return `
    create table @ (id int primary key, total int not null default 0, lock_version int not null default 0
      ${name === 'stamped' ? `, at timestamptz not null default date_trunc('day', now())` : ''}) partition by range (id);
    create table @_low partition of @ for values from (0) to (9);
    create table @_high partition of @ for values from (9) to (99);
    insert into @ (id) values (1);
    create table @_causes (); ${more}
    create function @_change() returns trigger language plpgsql as $$ declare seen int; begin ${body}; return null; end $$;
    create trigger change after insert on @_causes for each row execute function @_change('@');`.replaceAll(
    '@',
    table,
  )
}

const { db, gateway } = sharedGateway({
  tables: { stamped_bills: { versionColumn: 'at' } },
  ddl: `${RAISES} ${Object.entries({ ...UNRAISED, ...RAISED })
    .map(tablesFor)
    .join('')}
    create table teams (id int primary key, code text unique);
    create table players (
      id int primary key, lock_version int not null default 0,
      code text references teams (code) on update cascade, team_id int references teams on delete set null);
    create table fans (id int primary key, lock_version int not null default 0, team_id int references teams on delete cascade);
    insert into teams values (1, 'a'), (2, 'b'), (3, 'c');
    insert into players values (1, 0, 'a', null), (2, 0, null, 3); insert into fans values (1, 0, 1);`,
})
const versionOf = async (field) =>
  (await gateway.data(`{ row: ${field}(by: {id: 1}) { _version } }`)).row._version

describe("another table's trigger", () => {
  test.each([...Object.keys(UNRAISED), 'raised', 'guarded'])(
    '%s: a save from before it conflicts',
    async (name) => {
      const version = await versionOf(`${name}Bill`)
      await db.sql.unsafe(`insert into ${name}_bills_causes default values`)
      const Type = `${name[0].toUpperCase()}${name.slice(1)}Bill`
      const reply = await gateway.send(
        `mutation { update${Type}(by: {id: 1}, set: {total: 1}, expectVersion: "${version}") { id } }`,
      )
      expect(reply.code).toBe('VERSION_CONFLICT')
    },
  )

  test.each(Object.keys(RAISED))('%s: the column alone stays the version', async (name) => {
    expect(await versionOf(`${name}Bill`)).toMatch(/^\d+$/)
  })
})

describe("a foreign key's action", () => {
  test('a save from before a cascaded update conflicts', async () => {
    const version = await versionOf('player')
    await db.sql.unsafe(`update teams set code = 'z' where id = 1; update teams set code = 'a' where id = 2`)
    const reply = await gateway.send(
      `mutation { updatePlayer(by: {id: 1}, set: {code: "a"}, expectVersion: "${version}") { id } }`,
    )
    expect(reply.code).toBe('VERSION_CONFLICT')
  })

  test('a lock notices a column that was set to null', async () => {
    const tx = await gateway.begin()
    await tx.data('mutation { lockPlayer(by: {id: 2}, mode: READ) { id } }')
    await db.sql`delete from teams where id = 3`
    expect((await tx.commit()).code).toBe('VERSION_CONFLICT')
  })

  test('one that only deletes leaves the column as the version', async () => {
    expect(await versionOf('fan')).toBe('0')
  })
})
