import { expect, test } from 'vitest'
import { setUp } from '../support/gateway.ts'

// Writing a door waits for its advisory lock, in a function that turns lock_timeout off.
const DDL = `
  create table doors (id int primary key, name text);
  insert into doors select generate_series(1, 3);
  create function knock() returns trigger language plpgsql set lock_timeout = 0 as $$
  begin
    if new.name = 'slow' then perform pg_sleep(0.15); else perform pg_advisory_xact_lock(new.id); end if;
    return new;
  end $$;
  create trigger knock before update on doors for each row execute function knock();`
const rename = (name) =>
  `mutation { all: updateDoors(where: {id: {gt: 0}}, set: {name: "${name}"}) @lock(timeout: 50) { id } }`

test('a bulk write whose waits escape lock_timeout, as those behind a queue of holders do, still times out', async () => {
  const { db, gateway } = await setUp({ ddl: DDL })
  await db.rival('select pg_advisory_xact_lock(2)')
  const reply = await gateway.send(rename('a'))
  expect(reply.errors).toMatchObject([
    { path: ['all'], extensions: { code: 'LOCK_TIMEOUT', table: 'doors' } },
  ])
  expect(reply.status).toBe('ROLLED_BACK')
})

test('one that is slow and waits for no lock does not', async () => {
  const { gateway } = await setUp({ ddl: DDL })
  expect((await gateway.send(rename('slow'))).status).toBe('COMMITTED')
})
