import { describe, expect, test } from 'vitest'
import { idsOf, sharedGateway } from '../api/shared-gateway.ts'

/** Keys whose equal values have more than one text, and keys that may name more than one row. */

const LOOSE = {
  citext: ['citext', `'Ab'`, '"ab"', `'AB'`],
  numeric: ['numeric', '1.0', '"1"', '1.00'],
  interval: ['interval', `'1 day'`, '"1 day"', `'24 hours'`],
  float: ['float8', `'0'`, '0', `'-0'`],
  collated: ['text collate caseless', `'Ab'`, '"ab"', `'AB'`],
  array: ['numeric[]', `'{1.0}'`, '["1"]', `'{1.00}'`],
  composite: ['amount', `'(1.0,EUR)'`, '"(1,EUR)"', `'(1.00,EUR)'`],
}

const { db, gateway } = sharedGateway({
  ddl: `
    create extension citext;
    create type amount as (value numeric, currency text);
    create collation caseless (provider = icu, locale = '@colStrength=secondary', deterministic = false);
    ${Object.entries(LOOSE)
      .map(([kind, [type]]) => `create table ${kind}_rows (k ${type} primary key, n int not null default 0);`)
      .join('')}
    create table members (id int primary key, email text not null unique, n int not null default 0);

    create table aliases (name text collate caseless not null, kind text);
    create unique index on aliases (name collate "C");
    create table handles (name citext not null, kind text);
    create unique index on handles (name text_ops);
    insert into aliases values ('Ab', 'junk'), ('AB', 'keep'); insert into handles table aliases;

    create table cities (id int primary key, kind text);
    create table capitals () inherits (cities);
    create table streets (id int primary key, city_id int not null references cities);

    create table seats (id int primary key deferrable initially deferred, code int not null unique, taken bool);
    create table slots (id int primary key, place int not null unique deferrable initially deferred);
    insert into slots values (1, 1), (2, 2); insert into seats values (1, 1), (2, 2);`,
})
const outcome = (reply) => reply.code ?? reply.status

describe.each(Object.entries(LOOSE))(
  'a %s key that a rival respells',
  (kind, [, stored, asked, respelled]) => {
    const Type = `${kind[0].toUpperCase()}${kind.slice(1)}Row`

    async function overtaken(read) {
      await db.sql.unsafe(`truncate ${kind}_rows; insert into ${kind}_rows values (${stored})`)
      const tx = await gateway.begin()
      await tx.data(`mutation { ${read} }`)
      await db.sql.unsafe(`update ${kind}_rows set k = ${respelled}, n = 100`)
      return tx
    }
    const find = `${kind}Row(by: {k: ${asked}})`
    const update = `update${Type}(by: {k: ${asked}}, set: {n: 1}) { n }`

    test.each([
      [`${find} { n }`, update],
      [`${kind}Rows { nodes { n } }`, update],
      [`${find} { n }`, `update${Type}s(where: {n: {gte: 0}}, set: {n: 1}) { n }`],
      [`${find} { n }`, `upsert${Type}(by: {k: ${asked}}, create: {k: ${asked}}, set: {n: 1}) { n }`],
      [`${find} { n }`, `${find} { k } delete${Type}(by: {k: ${asked}}) { n }`],
      [`${find} @lock(mode: READ) { n }`, ''],
    ])('is the same row: after %s, a commit with %s conflicts', async (read, write) => {
      const reply = await (await overtaken(read)).send(`mutation { ${write} commitTransaction }`)
      expect(reply.errors?.[0].extensions).toMatchObject({
        code: 'VERSION_CONFLICT',
        currentVersion: expect.any(String),
      })
    })

    test('can be written after a refresh', async () => {
      const tx = await overtaken(`${find} { n }`)
      await tx.data(`mutation { lock${Type}(by: {k: ${asked}}, refresh: true) { n } }`)
      expect(outcome(await tx.send(`mutation { ${update} commitTransaction }`))).toBe('COMMITTED')
    })
  },
)

describe.each(['member(by: {email: "a"}) { n }', 'members(first: 1) { nodes { email n } }'])(
  'a unique key that named one row in %s',
  (read) => {
    test.each([
      [
        'moves to another row',
        `update members set email = 'x' where id = 1; update members set email = 'a' where id = 2`,
      ],
      ['is given a new primary key', 'update members set id = 3, n = 100 where id = 1'],
    ])('and then %s is a conflict', async (_, rival) => {
      await db.sql.unsafe(`truncate members; insert into members values (1, 'a'), (2, 'b')`)
      const tx = await gateway.begin()
      await tx.data(`mutation { ${read} }`)
      await db.sql.unsafe(rival)
      const reply = await tx.send(
        'mutation { updateMember(by: {email: "a"}, set: {n: 1}) { id } commitTransaction }',
      )
      expect(outcome(reply)).toBe('VERSION_CONFLICT')
    })
  },
)

describe('a key that an inheriting table repeats', () => {
  const fill = () =>
    db.sql.unsafe(`truncate cities, streets; insert into cities values (1, 'junk'), (2, 'only');
      insert into capitals values (1, 'keep'); insert into streets values (1, 1)`)
  const kinds = async () => (await db.sql`select kind from cities order by 1`).map(({ kind }) => kind)

  test('a bulk write changes only the rows that match', async () => {
    await fill()
    await gateway.data(
      'mutation { updateCities(where: {kind: {eq: "keep"}}, set: {kind: "kept"}, expectCount: 1) { id } }',
    )
    await gateway.data(
      'mutation { deleteStreet(by: {id: 1}) { id } deleteCities(where: {kind: {eq: "junk"}}) { id } }',
    )
    expect(await kinds()).toEqual(['kept', 'only'])
  })

  test.each([
    'city(by: {id: 1})',
    'lockCity(by: {id: 1})',
    'updateCity(by: {id: 1}, set: {kind: "x"})',
    'deleteCity(by: {id: 1})',
    'upsertCity(by: {id: 1}, create: {id: 1}, set: {kind: "x"})',
  ])('%s is refused with the reason', async (field) => {
    await fill()
    await db.sql`truncate streets`
    const reply = await gateway.send(`mutation { ${field} { id } }`)
    expect([reply.code, reply.errors?.[0].message]).toEqual([
      'CONSTRAINT_VIOLATION',
      expect.stringContaining('inherit'),
    ])
    expect(await kinds()).toEqual(['junk', 'keep', 'only'])
    expect(gateway.notices.join('\n')).toMatch(/cities.*inherit/)
  })

  test('an upsert does not repeat a key that only the inheriting table has', async () => {
    await fill()
    await db.sql`insert into capitals values (3, 'own')`
    const reply = await gateway.send(
      'mutation { upsertCity(by: {id: 3}, create: {id: 3}, set: {kind: "x"}) { id } }',
    )
    expect(outcome(reply)).toBe('CONSTRAINT_VIOLATION')
  })

  test('a key that names one row works', async () => {
    await fill()
    const { row } = await gateway.data('mutation { row: lockCity(by: {id: 2}) { _version } }')
    await gateway.data(
      `mutation { updateCity(by: {id: 2}, set: {kind: "x"}, expectVersion: "${row._version}") { id } }`,
    )
    expect(await kinds()).toEqual(['junk', 'keep', 'x'])
  })

  test('pages show each of the rows once', async () => {
    await fill()
    const seen = []
    for (let after = null, more = true; more; ) {
      const { cities } = await gateway.data(
        'query ($after: String) { cities(first: 1, after: $after) { nodes { kind } pageInfo { endCursor hasNextPage } } }',
        { after },
      )
      seen.push(...cities.nodes.map(({ kind }) => kind))
      after = cities.pageInfo.endCursor
      more = cities.pageInfo.hasNextPage
    }
    expect(seen.sort()).toEqual(['junk', 'keep', 'only'])
  })

  test('a foreign key leads to the row that it refers to', async () => {
    await fill()
    expect(await gateway.data('{ street(by: {id: 1}) { city { kind } } }')).toEqual({
      street: { city: { kind: 'junk' } },
    })
  })
})

describe('a deferred key that is repeated for the moment', () => {
  test('names no one row, and the error says why', async () => {
    const reply = await gateway.send(`mutation {
      a: updateSlot(by: {place: 1}, set: {place: 2}) { id } b: updateSlot(by: {place: 2}, set: {place: 1}) { id } }`)
    expect([reply.code, reply.errors[0].message]).toEqual([
      'CONSTRAINT_VIOLATION',
      expect.stringContaining('deferr'),
    ])
  })

  test('can be swapped through another key', async () => {
    await gateway.data(`mutation {
      a: updateSlot(by: {id: 1}, set: {place: 2}) { id } b: updateSlot(by: {id: 2}, set: {place: 1}) { id } }`)
    expect(idsOf(await db.sql`select id from slots order by place`)).toEqual([2, 1])
  })

  test('does not lead a bulk write to a row that does not match', async () => {
    const repeatThen = (write) =>
      gateway.send(`mutation { updateSeat(by: {code: 1}, set: {id: 2}) { id } ${write} { code } }`)
    expect((await repeatThen('deleteSeats(where: {id: {eq: 2}}, first: 1)')).code).toBe(
      'CONSTRAINT_VIOLATION',
    )
    expect((await repeatThen('deleteSeats(where: {code: {eq: 2}})')).data.deleteSeats).toEqual([{ code: 2 }])
    expect([...(await db.sql`select id, code from seats`)]).toEqual([{ id: 2, code: 1 }])
  })
})

describe.each(['Aliases', 'Handles'])(
  'a unique index that tells apart what its column calls equal: %s',
  (Type) => {
    test('does not lead a bulk write to a row that does not match', async () => {
      const both = await gateway.send(
        `mutation { delete${Type}(where: {name: {eq: "ab"}}, first: 1) { kind } }`,
      )
      expect([both.code, both.errors[0].message]).toEqual([
        'CONSTRAINT_VIOLATION',
        expect.stringContaining('collation'),
      ])
      await gateway.data(`mutation { delete${Type}(where: {kind: {eq: "junk"}}) { kind } }`)
      expect([...(await db.sql.unsafe(`select kind from ${Type}`))]).toEqual([{ kind: 'keep' }])
      expect(gateway.notices.join('\n')).toContain(`key (name) of ${Type.toLowerCase()}`)
    })
  },
)
