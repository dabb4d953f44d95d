import { describe, expect, test } from 'vitest'
import { sharedGateway } from '../api/shared-gateway.ts'

const trigger = (name, when, body) => `
  create function ${name}() returns trigger language plpgsql as $$ begin ${body}; end $$;
  create trigger ${name} ${when} for each row execute function ${name}();`
const suppress = (table) =>
  `create trigger z_suppress before update on ${table} for each row execute function suppress_redundant_updates_trigger();`

const { db, gateway } = sharedGateway({
  versionColumn: 'at',
  tables: { animals: { versionColumn: 'revision' } },
  ddl: `
    create table docs (id int primary key, body text, at timestamptz(0) not null default now());
    ${trigger('stamp', 'before update on docs', `new.at = date_trunc('day', now()); return new`)}
    create table ages (id int primary key, n int, at timestamptz not null);
    insert into ages values (1, 0, 'infinity');

    create table memos (id int primary key, body text, seen int default 0, lock_version int not null default 0);
    ${trigger(
      'count_edits',
      'before update on memos',
      'new.lock_version = old.lock_version + (new.body is distinct from old.body)::int; return new',
    )}

    create table rooms (id int primary key, name text, beds int not null default 1);
    create table guests (id int primary key, room_id int references rooms);
    ${suppress('rooms')}
    create table halls (id int primary key, name text, lock_version int not null default 0);
    ${suppress('halls')}
    create table vaults (id int primary key, n int);
    ${trigger('deny', 'before update on vaults', 'return null')}

    create table bills (id int primary key, total int not null default 0, lock_version int not null default 0);
    create table items (id int primary key, bill_id int references bills, cents int);
    ${trigger('add_up', 'after insert on items', 'update bills set total = total + new.cents where id = new.bill_id; return null')}

    create table animals (id int primary key, n int, revision int not null default 0);
    create table cats (primary key (id)) inherits (animals);

    create table tags (id serial primary key, name text not null unique, uses int default 0, lock_version int not null default 0);
    create table labels (name text primary key, uses int default 0);
    ${trigger('fold', 'before insert on labels', 'new.name = lower(new.name); return new')}

    insert into docs values (1, 'first', date_trunc('day', now()));
    insert into memos (id, body) select n, 'first' from generate_series(1, 3) n;
    insert into rooms (id, name) select n, 'same' from generate_series(1, 9) n;
    insert into halls values (1, 'same'); insert into vaults values (1, 0);
    insert into bills values (1), (2); insert into cats values (1, 0);
    insert into tags (name) values ('old'); insert into labels values ('old');`,
})

const versionOf = async (field, id) =>
  (await gateway.data(`{ row: ${field}(by: {id: ${id}}) { _version } }`)).row._version
const save = (type, id, set, version?) =>
  gateway.send(
    `mutation { row: update${type}(by: {id: ${id}}, set: {${set}} ${version ? `expectVersion: "${version}"` : ''}) { _version } }`,
  )
const outcome = (reply) => reply.code ?? reply.status

describe('a trigger that sets the version', () => {
  test('of two saves from one read, one commits, although the timestamp stands still', async () => {
    const version = await versionOf('doc', 1)
    const first = await save('Doc', 1, 'body: "a"', version)
    expect([outcome(first), outcome(await save('Doc', 1, 'body: "b"', version))]).toEqual([
      'COMMITTED',
      'VERSION_CONFLICT',
    ])
    expect(outcome(await save('Doc', 1, 'body: "c"', first.data.row._version))).toBe('COMMITTED')
  })

  test('a write that leaves an integer version where it was is refused, with the remedy', async () => {
    for (const write of [
      'updateMemo(by: {id: 1}, set: {seen: 1})',
      'updateMemos(where: {id: {eq: 1}}, increment: {seen: 1})',
      'upsertMemo(by: {id: 1}, create: {id: 1}, set: {seen: 1})',
    ]) {
      const reply = await gateway.send(`mutation { ${write} { id } }`)
      expect([reply.code, reply.status]).toEqual(['UNSUPPORTED_LOCK', 'ROLLED_BACK'])
      expect(reply.errors[0].message).toMatch(/trigger.*lock_version/)
    }
    expect(gateway.notices.join('\n')).toMatch(/memos.*count_edits/)
  })

  test('a write that moves it, or that changes nothing, commits', async () => {
    expect((await save('Memo', 2, 'body: "second"', '0')).data.row._version).toBe('1')
    expect((await save('Memo', 2, 'body: "second"', '1')).data.row._version).toBe('1')
  })

  test('a lock whose raise it undoes is refused', async () => {
    expect(outcome(await gateway.send('mutation { lockMemo(by: {id: 3}) { id } }'))).toBe('UNSUPPORTED_LOCK')
  })
})

test('a timestamp version at infinity moves', async () => {
  const version = await versionOf('age', 1)
  await save('Age', 1, 'n: 1', version)
  expect(outcome(await save('Age', 1, 'n: 2', version))).toBe('VERSION_CONFLICT')
})

describe('a trigger that skips updates which change nothing', () => {
  test('two transactions that lock a room and add a guest do not both commit', async () => {
    const sides = [await gateway.begin(), await gateway.begin()]
    for (const side of sides) await side.data('mutation { lockRoom(by: {id: 1}) { id } }')
    const replies = []
    for (const [id, side] of sides.entries())
      replies.push(
        await side.send(`mutation { createGuest(input: {id: ${id}, roomId: 1}) { id } commitTransaction }`),
      )
    expect(replies.map(outcome)).toEqual(['UNSUPPORTED_LOCK', 'UNSUPPORTED_LOCK'])
    expect(replies[0].errors[0].message).toMatch(/trigger.*lock_version/)
    expect(gateway.notices.join('\n')).toMatch(/rooms.*z_suppress/)
  })

  test.each([
    'lockRoom(by: {id: 2}) { id } updateRoom(by: {id: 2}, set: {name: "same"})',
    'updateRoom(by: {id: 2}, set: {name: "same"}) { id } lockRoom(by: {id: 2})',
    'updateRoom(by: {id: 2}, set: {name: "same"}) @lock',
  ])('a skipped write does not stand in for the raise: %s', async (fields) => {
    expect(outcome(await gateway.send(`mutation { ${fields} { id } }`))).toBe('UNSUPPORTED_LOCK')
  })

  test('a lock followed by a real change commits, and so does a lock on a version column', async () => {
    await gateway.data(
      'mutation { lockRoom(by: {id: 3}) { id } updateRoom(by: {id: 3}, set: {name: "new"}) { id } }',
    )
    expect(await gateway.data('mutation { lockHall(by: {id: 1}) { _version } }')).toEqual({
      lockHall: { _version: '1' },
    })
  })

  test.each([true, false])('saving unchanged values succeeds, with optimistic %s', async (optimistic) => {
    const version = await versionOf('room', 4)
    const data = await gateway.data(`mutation @transaction(optimistic: ${optimistic}) {
      updateRoom(by: {id: 4}, set: {name: "same"}, increment: {beds: 0}, expectVersion: "${version}") { name _version guests { totalCount } }
      upsertRoom(by: {id: 5}, create: {id: 5}, set: {name: "same"}) { id }
    }`)
    expect(data).toEqual({
      updateRoom: { name: 'same', _version: version, guests: { totalCount: 0 } },
      upsertRoom: { id: 5 },
    })
  })

  test('a bulk write counts and returns the rows that had the values already, in order', async () => {
    await db.sql`update rooms set name = 'other' where id = 8`
    const { updateRooms } = await gateway.data(
      'mutation { updateRooms(where: {id: {gte: 7}}, orderBy: [{id: DESC}], set: {name: "same"}, expectCount: 3) { id } }',
    )
    expect(updateRooms).toEqual([{ id: 9 }, { id: 8 }, { id: 7 }])
  })

  test('guards and missing rows are still reported', async () => {
    const codes = []
    for (const rest of ['by: {id: 6}, require: {beds: {gt: 5}}', 'by: {id: 99}'])
      codes.push((await gateway.send(`mutation { updateRoom(${rest}, set: {name: "same"}) { id } }`)).code)
    expect(codes).toEqual(['CONDITION_FAILED', 'NOT_FOUND'])
  })

  test('a skipped write that would have changed something is refused', async () => {
    expect(outcome(await save('Vault', 1, 'n: 1'))).toBe('FORBIDDEN')
    const upsert = 'mutation { upsertVault(by: {id: 1}, create: {id: 1}, set: {n: 1}) { id } }'
    expect(outcome(await gateway.send(upsert))).toBe('FORBIDDEN')
  })
})

describe('a writer that does not raise the version column', () => {
  test("a save does not erase what another table's trigger wrote", async () => {
    const version = await versionOf('bill', 1)
    await gateway.data('mutation { createItem(input: {id: 1, billId: 1, cents: 5}) { id } }')
    expect(outcome(await save('Bill', 1, 'total: 0', version))).toBe('VERSION_CONFLICT')
    expect(outcome(await save('Bill', 1, 'total: 6', await versionOf('bill', 1)))).toBe('COMMITTED')
  })

  test("the column's own value still serves as expectVersion", async () => {
    const tx = await gateway.begin()
    await tx.data('mutation { bill(by: {id: 2}, expectVersion: 0) { id } }')
    await tx.data('mutation { updateBill(by: {id: 2}, set: {total: 1}, expectVersion: 0) { id } }')
    await tx.data('mutation { updateBill(by: {id: 2}, set: {total: 2}, expectVersion: 0) { id } }')
    expect(outcome(await tx.commit())).toBe('COMMITTED')
    expect(outcome(await save('Bill', 2, 'total: 3', '0'))).toBe('VERSION_CONFLICT')
  })

  test('a save does not erase a write through an inheriting table that has another version', async () => {
    const version = await versionOf('animal', 1)
    await save('Cat', 1, 'n: 1')
    expect(outcome(await save('Animal', 1, 'n: 2', version))).toBe('VERSION_CONFLICT')
  })
})

describe('an upsert with nothing to change', () => {
  const getOrCreate = (type, name) =>
    gateway.data(
      `mutation { row: upsert${type}(by: {name: "${name}"}, create: {name: "${name}"}) { name _version } }`,
    )

  test.each(['Tag', 'Label'])('leaves the version of a %s that exists', async (type) => {
    const { row } = await gateway.data(`{ row: ${type.toLowerCase()}(by: {name: "old"}) { name _version } }`)
    expect(await getOrCreate(type, 'old')).toEqual({ row })
    const made = await getOrCreate(type, 'new')
    expect(await getOrCreate(type, 'new')).toEqual(made)
  })

  test('leaves the version of a row that a rival inserts meanwhile', async () => {
    const rival = await db.rival(`insert into tags (name) values ('raced')`)
    const reply = getOrCreate('Tag', 'raced')
    await db.untilBlocked()
    await rival.commit()
    expect((await reply).row).toEqual({ name: 'raced', _version: '0' })
  })

  test('finds the row whose key a trigger respelled', async () => {
    expect((await getOrCreate('Label', 'OLD')).row.name).toBe('old')
  })

  test('raises the version once under a lock that asks for it', async () => {
    await getOrCreate('Tag', 'locked')
    const { upsertTag } = await gateway.data(
      'mutation { upsertTag(by: {name: "locked"}, create: {name: "locked"}) @lock { _version } }',
    )
    expect(upsertTag._version).toBe('1')
  })
})
