import { expect, test } from 'vitest'
import { sharedGateway } from '../api/shared-gateway.ts'
import { bearer, roles, secret } from './support.ts'

const { narrow } = roles('narrow')
const { db, gateway } = sharedGateway({
  auth: { jwt: { secret } },
  ddl: `
    create table cities (id int primary key, kind text, secret text, lock_version int not null default 0);
    create table capitals () inherits (cities);
    create table logins (
      id int primary key, password text, city_id int references cities on delete set null, lock_version int not null default 0);
    create table safes (id int primary key, code text, lock_version int not null default 0);
    create trigger suppress before update on safes for each row execute function suppress_redundant_updates_trigger();
    insert into cities values (1); insert into logins values (1); insert into safes values (1);
    grant select (id, kind, lock_version), update (kind, lock_version) on cities to ${narrow};
    grant select (id, lock_version), update (password, lock_version) on logins to ${narrow};
    grant select (id, lock_version), update (code, lock_version) on safes to ${narrow};`,
})
const ask = async (query) => gateway.send(query, undefined, await bearer({ role: narrow }))

test.each([
  ['tableoid', 'cities', '{ cities { nodes { kind } } }'],
  ['xmin', 'logins', 'mutation { updateLogin(by: {id: 1}, set: {password: "new"}) { id } }'],
])('start-up and the error both name the grant on %s that %s needs', async (column, table, query) => {
  const grant = `grant select (${column}) on ${table}`
  expect(gateway.notices.join('\n')).toContain(`${grant} to ${narrow}`)
  const reply = await ask(query)
  expect([reply.code, reply.errors[0].message]).toEqual([
    'FORBIDDEN',
    expect.stringContaining(`select (${column})`),
  ])
  await db.sql.unsafe(`${grant} to ${narrow}`)
  expect((await ask(query)).errors).toBeUndefined()
})

test('a column that the role may set and not read is written past a trigger that skips updates', async () => {
  expect((await ask('mutation { updateSafe(by: {id: 1}, set: {code: "new"}) { id } }')).status).toBe(
    'COMMITTED',
  )
})
