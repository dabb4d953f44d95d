import { describe, expect, inject, test } from 'vitest'
import { fieldsOf, idsOf, sharedGateway } from '../api/shared-gateway.ts'

describe('types of an extension outside the search path', () => {
  const { db, gateway } = sharedGateway({
    ddl: `
      create schema ext;
      create extension citext schema ext; create extension ltree schema ext; create extension hstore schema ext;
      create domain email as ext.citext;
      create table members (id int primary key, email email not null unique, path ext.ltree, extra ext.hstore);
      create table posts (id int primary key, author_email ext.citext not null references members (email));
      create table grants (email ext.citext, path ext.ltree, n int default 0, primary key (email, path));
      insert into members values (1, 'Ann@x.test', 'a.b', 'k=>1'), (2, 'bob@x.test', 'a.c', 'k=>2'), (3, 'Cy@x.test', 'b', null);
      insert into posts values (1, 'ANN@x.test');
      insert into grants values ('a', 'x'), ('A', 'y'), ('B', 'x'), ('c', 'x');`,
  })
  const found = async (where) =>
    idsOf((await gateway.data(`{ members(where: ${where}) { nodes { id } } }`)).members.nodes)

  test("a key is matched by the type's own equality", async () => {
    expect(await gateway.data('{ member(by: {email: "ann@x.test"}) { id } }')).toEqual({ member: { id: 1 } })
    const data = await gateway.data(`mutation {
      a: updateMember(by: {email: "ANN@X.TEST"}, set: {path: "a.b"}) { id }
      lockAll(rows: {members: [{email: "BOB@x.test"}, {email: "cy@x.test"}],
        grants: [{emailPath: {email: "b", path: "x"}}, {emailPath: {email: "C", path: "x"}}]}) { members { id } grants { email } }
      updateGrants(where: {email: {eq: "a"}}, increment: {n: 1}) { path }
    }`)
    expect(data).toEqual({
      a: { id: 1 },
      lockAll: { members: [{ id: 2 }, { id: 3 }], grants: [{ email: 'B' }, { email: 'c' }] },
      updateGrants: [{ path: 'x' }, { path: 'y' }],
    })
  })

  test.each([
    ['{email: {neq: "ann@x.test"}}', [2, 3]],
    ['{email: {in: ["ann@x.test", "BOB@x.test"]}}', [1, 2]],
    [
      `{email: {in: ${JSON.stringify(['ann@x.test', ...Array.from({ length: 70 }, (_, n) => `${n}`)])}}}`,
      [1],
    ],
    ['{email: {notIn: ["ann@x.test"]}}', [2, 3]],
    ['{email: {gt: "b"}}', [2, 3]],
    ['{email: {like: "ann%"}}', [1]],
    ['{path: {eq: "a.b"}}', [1]],
    ['{path: {lt: "b"}}', [1, 2]],
    ['{path: {like: "a.%"}}', [1, 2]],
    ['{extra: {eq: "k=>1"}}', [1]],
    ['{extra: {gte: "k=>1"}}', [1, 2]],
  ])('the filter %s uses its operators', async (where, ids) => {
    expect(await found(where)).toEqual(ids)
  })

  test('relations over such a key find their rows', async () => {
    const data = await gateway.data('{ post(by: {id: 1}) { member { id posts { nodes { id } } } } }')
    expect(data.post.member).toEqual({ id: 1, posts: { nodes: [{ id: 1 }] } })
  })

  test('pages over such a key skip and repeat nothing', async () => {
    const seen = []
    for (let after = null, turn = 0; turn < 4; turn++) {
      const { grants } = await gateway.data(
        'query ($after: String) { grants(first: 1, after: $after) { nodes { email path } pageInfo { endCursor } } }',
        { after },
      )
      seen.push(...grants.nodes)
      after = grants.pageInfo.endCursor
    }
    expect(seen).toEqual([
      ...(await db.sql`select email::text, path::text from grants order by grants.email, grants.path`),
    ])
  })
})

describe('ordinary things that a schema may have', () => {
  const { db, gateway } = sharedGateway({
    ddl: `
      create domain tags as text[];
      create table notes (id int primary key, groups tags[]);

      create table events (id int, gone int, zone text, primary key (id, zone)) partition by list (zone);
      create table events_old partition of events for values in ('old');
      alter table events drop gone;
      create table events_new partition of events for values in ('new');
      insert into events values (1, 'new');

      create unlogged table sessions (id int primary key);
      create table log (what text);
      create table plans (id int primary key, n int not null default 0);
      create table steps (id int primary key, plan_id int references plans);
      create rule log_insert as on insert to plans do also insert into log values ('insert');
      create rule log_update as on update to plans do also insert into log values ('update');
      create rule log_delete as on delete to plans do also insert into log values ('delete');
      create table files (id int primary key, gone bool not null default false);
      create rule soft as on delete to files do instead update files set gone = true where id = old.id;
      insert into files values (1);`,
  })

  test('an array of a domain over an array goes in and comes back', async () => {
    const groups = ['{a,b}', '{"c d"}', null]
    const { createNote } = await gateway.data(
      'mutation ($groups: [String]) { createNote(input: {id: 1, groups: $groups}) { groups } }',
      { groups },
    )
    const { notes } = await gateway.data(
      'query ($groups: [String]) { notes(where: {groups: {eq: $groups}}) { nodes { groups } } }',
      { groups },
    )
    expect([createNote, ...notes.nodes]).toEqual([{ groups }, { groups }])
  })

  test('start-up says that an unlogged table loses what has committed', () => {
    expect(gateway.notices).toContainEqual(expect.stringMatching(/^sessions is unlogged/))
  })

  test('a row moves into a partition that is older than a dropped column', async () => {
    const { updateEvent } = await gateway.data(
      'mutation { updateEvent(by: {idZone: {id: 1, zone: "new"}}, set: {zone: "old"}) { _version } }',
    )
    expect([...(await db.sql`select xmin::text as _version from events_old`)]).toEqual([updateEvent])
  })

  test('a table whose rules also write a log can be written and locked', async () => {
    const data = await gateway.data(`mutation {
      createPlans(input: [{id: 1}, {id: 2}, {id: 3}]) { id }
      updatePlan(by: {id: 1}, increment: {n: 1}) { n steps { totalCount } }
      updatePlans(where: {id: {lt: 3}}, orderBy: [{id: DESC}], increment: {n: 1}, expectCount: 2) { n }
      deletePlan(by: {id: 3}) { id }
    }`)
    expect(data).toMatchObject({
      updatePlan: { n: 1, steps: { totalCount: 0 } },
      updatePlans: [{ n: 1 }, { n: 2 }],
    })
    const { lockPlan } = await gateway.data('mutation { lockPlan(by: {id: 1}) { _version } }')
    expect([...(await db.sql`select xmin::text as _version from plans where id = 1`)]).toEqual([lockPlan])
    expect([...(await db.sql`select what, count(*)::int from log group by 1 order by 1`)]).toEqual([
      { what: 'delete', count: 1 },
      { what: 'insert', count: 3 },
      { what: 'update', count: 4 },
    ])
  })

  test.each([
    ['updatePlan(by: {id: 99}, set: {n: 1})', 'NOT_FOUND'],
    ['updatePlan(by: {id: 50}, set: {n: 1}, require: {n: {gt: 9}})', 'CONDITION_FAILED'],
    ['updatePlans(where: {id: {eq: 50}}, set: {n: 1}, expectCount: 2)', 'CONDITION_FAILED'],
  ])('on that table %s gives %s', async (write, code) => {
    const reply = await gateway.send(`mutation { createPlan(input: {id: 50}) { id } ${write} { id } }`)
    expect([reply.code, reply.status]).toEqual([code, 'ROLLED_BACK'])
  })

  test.each([
    ['plans', 'upsertPlan', 'by: {id: 1}, create: {id: 1}', 'log_'],
    ['files', 'deleteFile', 'by: {id: 1}', 'soft'],
  ])('start-up names %s, and %s says why it cannot run', async (table, field, args, rule) => {
    const reply = await gateway.send(`mutation { ${field}(${args}) { id } }`)
    expect([reply.code, reply.errors[0].message]).toEqual(['FORBIDDEN', expect.stringContaining(rule)])
    expect(gateway.schema.getMutationType().getFields()[field].deprecationReason).toContain(rule)
    expect(gateway.notices.join('\n')).toMatch(new RegExp(`${table}.*${rule}`))
  })
})

if (inject('postgresVersion') >= 18) {
  describe('constraints of PostgreSQL 18', () => {
    const { gateway } = sharedGateway({
      ddl: `
        create extension btree_gist;
        create table rates (id int, during daterange, price int, primary key (id, during without overlaps));
        insert into rates values (1, '[2030-01-01,2031-01-01)', 5);
        create table people (id int primary key, name text);
        insert into people values (1, null), (2, 'Ann');
        alter table people add constraint named not null name not valid;`,
    })
    const by = 'by: {idDuring: {id: 1, during: "[2030-01-01,2031-01-01)"}}'

    test('a key WITHOUT OVERLAPS names a row, and an upsert by it says why it cannot run', async () => {
      await gateway.data(`mutation { updateRate(${by}, set: {price: 6}) { id } }`)
      const reply = await gateway.send(
        `mutation { upsertRate(${by}, create: {id: 1, during: "[2030-01-01,2031-01-01)"}) { id } }`,
      )
      expect([reply.code, reply.errors[0].message]).toEqual([
        'BAD_USER_INPUT',
        expect.stringContaining('WITHOUT OVERLAPS'),
      ])
      expect(gateway.schema.getMutationType().getFields().upsertRate.deprecationReason).toContain(
        'WITHOUT OVERLAPS',
      )
    })

    test('a NOT NULL that is not validated shows an old null, and demands a value of a new row', async () => {
      const { people } = await gateway.data('{ people(orderBy: [{name: ASC}]) { nodes { name } } }')
      expect(people.nodes).toEqual([{ name: 'Ann' }, { name: null }])
      expect(fieldsOf(gateway, 'PersonInput').name).toBe('String!')
    })
  })
}
