import { sql } from 'drizzle-orm'
import { describe, expect, inject, test } from 'vitest'
import { sharedGateway } from '../api/shared-gateway.ts'

const ddl = (language) => `
  do $$ begin execute format('alter database %I set lc_messages = %L', current_database(), '${language}'); end $$;
  create extension ltree; create extension hstore; create extension postgres_fdw;
  create table owners (id int primary key, boss_id int references owners);
  create table pets (id int primary key, owner_id int references owners);
  create table loans (id int primary key, owner_id int references owners deferrable initially deferred);
  insert into owners values (1, null), (2, null), (3, null), (4, 3);
  insert into pets values (1, 1); insert into loans values (1, 2);

  create table collars (id int primary key, pet_id int not null references pets on delete set null);
  insert into collars values (1, 1);

  create table readings (id int primary key) partition by range (id);
  create table readings_low partition of readings for values from (0) to (10);
  create table readings_high partition of readings for values from (20) to (30);
  insert into readings values (1);

  create domain code as varchar(2);
  create table things (
    id int primary key, name varchar(3), code code, names varchar(3)[], small smallint, price numeric(4, 2),
    path ltree, extra hstore, spot point, relation regclass, body text);
  insert into things (id, small) values (1, 32767);
  create function misbehave() returns trigger language plpgsql as $$ begin
    if new.body = 'cast' then perform new.body::int; end if;
    if new.body = 'path' then perform (new.body || '..')::ltree; end if;
    if new.body = 'typo' then perform nothing from things; end if;
    return new;
  end $$;
  create trigger misbehave before update on things for each row execute function misbehave();
  create constraint trigger later after insert on things deferrable initially deferred for each row execute function misbehave();

  create server gone foreign data wrapper postgres_fdw options (host '/nonexistent');
  create user mapping for public server gone;
  create foreign table remotes (id int) server gone;`

const extend = (builder) =>
  builder.mutationField('typo', (t) =>
    t.boolean({
      resolve: async (_, __, { tx }) => Boolean(await tx.db.execute(sql`select nothing from things`)),
    }),
  )

describe.each(inject('speaksGerman') ? ['C', 'de_DE.UTF-8'] : ['C'])('with lc_messages = %s', (language) => {
  const { db, gateway } = sharedGateway({ ddl: ddl(language), extend })

  async function failure(fields) {
    const reply = await gateway.send(`mutation { ${fields} }`)
    expect(reply.status).toBe('ROLLED_BACK')
    return `${reply.code}: ${reply.errors[0].message}`
  }

  test.each([
    ['deleteOwner(by: {id: 1})', 'pets'],
    ['updateOwner(by: {id: 1}, set: {id: 9})', 'pets'],
    ['deleteOwner(by: {id: 2})', 'loans'],
    ['deletePet(by: {id: 1})', 'collars'],
    ['updateOwner(by: {id: 3}, set: {id: 9})', 'owners'],
  ])('%s says that rows of %s still refer to it', async (field, table) => {
    expect(await failure(`${field} { id }`)).toMatch(
      new RegExp(`^CONSTRAINT_VIOLATION: .*${table} still refer`),
    )
  })

  test.each([
    'createPet(input: {id: 2, ownerId: 9})',
    'createLoan(input: {id: 2, ownerId: 9})',
    'updateOwner(by: {id: 4}, set: {bossId: 9})',
  ])('%s says that the row referred to does not exist', async (field) => {
    expect(await failure(`${field} { id }`)).toMatch(/^CONSTRAINT_VIOLATION: .*does not exist/)
  })

  test('an upsert that would move a row to another partition says so', async () => {
    expect(await failure('upsertReading(by: {id: 1}, create: {id: 1}, set: {id: 20}) { id }')).toMatch(
      /^BAD_USER_INPUT: .*another partition/,
    )
  })

  test('a row that fits no partition says so', async () => {
    expect(await failure('createReading(input: {id: 10}) { id }')).toMatch(
      /^CONSTRAINT_VIOLATION: .*no partition of readings/,
    )
  })

  test.each([
    ['name: "secret"', /name is too long/],
    ['code: "secret"', /code is too long/],
    ['names: ["ok", "secret"]', /names is too long/],
    ['small: 40000', /small is out of range/],
    ['price: "100"', /price is out of range/],
    ['path: "secret..x"', /path is not a valid ltree/],
    ['extra: "secret=>"', /extra is not a valid hstore/],
    ['spot: "secret"', /spot is not a valid point/],
    ['relation: "secret"', /relation is not a valid regclass/],
  ])('a bad value in {%s} names its column', async (value, cause) => {
    for (const field of [
      `updateThing(by: {id: 1}, set: {body: "fine", ${value}})`,
      `createThings(input: [{id: 2}, {id: 3, body: "fine", ${value}}])`,
    ]) {
      const said = await failure(`${field} { id }`)
      expect(said).toMatch(/^BAD_USER_INPUT/)
      expect(said).toMatch(cause)
      expect(said).not.toContain('secret')
    }
  })

  test('so does one in a filter, and an increment that overflows', async () => {
    const read = await gateway.send(
      '{ things(where: {id: {gt: 0}, path: {in: ["a", "a..b"]}}) { totalCount } }',
    )
    expect([read.code, read.errors[0].message]).toEqual(['BAD_USER_INPUT', expect.stringContaining('path')])
    expect(await failure('updateThing(by: {id: 1}, increment: {small: 1}) { id }')).toMatch(
      /^BAD_USER_INPUT: .*small.*range/,
    )
  })

  test.each([
    'updateThing(by: {id: 1}, set: {body: "cast"}) { id }',
    'updateThing(by: {id: 1}, set: {body: "path"}) { id }',
    'updateThing(by: {id: 1}, set: {body: "typo"}) { id }',
    'createThing(input: {id: 5, body: "cast"}) { id }',
    'typo',
  ])("a bug in a trigger or a resolver is neither the client's fault nor a migration: %s", async (field) => {
    expect(await failure(field)).toMatch(/^INTERNAL_ERROR: The gateway met an unexpected error/)
  })

  test.each(['updateThing(by: {id: 1}', 'updateThings(where: {id: {eq: 1}}'])(
    "an administrator's cancel of %s…) is no lock timeout",
    async (write) => {
      await db.rival('select from things for update')
      const said = failure(`${write}, set: {body: "x"}) @lock(timeout: 25000) { id }`)
      await db.untilBlocked()
      await db.sql`select pg_cancel_backend(pid) from pg_stat_activity where datname = ${db.name} and wait_event_type = 'Lock'`
      expect(await said).toMatch(/^TRANSACTION_TIMEOUT/)
    },
  )

  test('a wait that runs out is one', async () => {
    await db.rival('select from things for update')
    expect(await failure('lockThing(by: {id: 1}, timeout: 20) { id }')).toMatch(/^LOCK_TIMEOUT/)
  })

  test('a foreign server that is down rolls the mutation back, and is not our connection', async () => {
    const said = await failure('createOwner(input: {id: 7}) { id } remotes { nodes { id } }')
    expect(said).toMatch(/^DATABASE_UNAVAILABLE: .*foreign/)
    expect(await db.sql`select from owners where id = 7`).toHaveLength(0)
  })
})
