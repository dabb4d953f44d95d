import { sql } from 'drizzle-orm'
import { integer, pgTable } from 'drizzle-orm/pg-core'
import { beforeAll } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { sharedGateway } from '../api/shared-gateway.ts'
import { bearer, roles, secret } from './support.ts'

/** Note 1 is the caller `one`'s. Note 2 is hidden from it. It can see note 3, and may not update it. */
const tables = ({ member, narrow }) => `
  create function caller() returns text language sql stable
    as $$ select current_setting('request.jwt.claims')::json ->> 'sub' $$;
  create table folders (id int primary key);
  create table notes (
    id int primary key, title text unique, owner text not null default caller(), shared boolean not null default false,
    stars int not null default 0, folder_id int references folders);
  create table pins (id int primary key, note_id int not null references notes);
  create table salaries (id int primary key, name text, amount int);
  create table audit (note int, role text, caller text);
  insert into folders values (1);
  insert into notes values (1, 'own', 'one', false, 0, 1), (2, 'hidden', 'two', false, 0, 1), (3, 'shared', 'two', true, 0, 1);
  insert into pins values (1, 1), (2, 2), (3, 3);
  insert into salaries values (1, 'first', 100);
  alter table notes enable row level security;
  create policy sees on notes for select using (owner = caller() or shared);
  create policy adds on notes for insert with check (owner = caller());
  create policy edits on notes for update using (owner = caller());
  create policy removes on notes for delete using (owner = caller() or shared);
  -- PostgreSQL 18 restores current_user for a deferred trigger. Earlier ones go by this setting.
  create function audited() returns trigger language plpgsql
    as $$ begin insert into audit values (new.id, current_setting('role'), caller()); return null; end $$;
  create constraint trigger audited after insert on notes initially deferred for each row execute function audited();
  grant all on folders, notes, pins, audit to ${member};
  grant select on folders to ${narrow};
  grant select (id, name), update (name) on salaries to ${narrow}`

const notes = pgTable('notes', { id: integer('id').primaryKey(), stars: integer('stars') })

function extend(builder) {
  builder.mutationField('star', (t) =>
    t.int({
      args: { id: t.arg.int(), mode: t.arg.string() },
      resolve: async (_, { id, mode }, { tx }) =>
        (await tx.update(await tx.get(notes, { id }, { mode }), { stars: 0 })).stars,
    }),
  )
  const titles = async (db) =>
    (await db.execute(sql`select title from notes where id < 4 order by id`)).map((row) => row.title)
  const resolve = (_, __, { tx }) => titles(tx.db)
  builder.queryField('titles', (t) => t.stringList({ resolve }))
  builder.mutationField('titlesAfterSavepoint', (t) =>
    t.stringList({
      async resolve(_, __, { tx }) {
        await tx.db.transaction((inner) => inner.execute(sql`select 1 / 0`)).catch(() => {})
        return titles(tx.db)
      },
    }),
  )
}

/** A gateway on tables with grants and policies, and the headers of its callers. */
export function sharedNotes(config = {}) {
  const role = roles('member', 'narrow')
  const shared = sharedGateway({ ddl: tables(role), auth: { jwt: { secret } }, extend, ...config })
  const [one, two, narrow] = [{}, {}, {}]
  beforeAll(async () => {
    await migrate(shared.db.sql)
    shared.db.queues.add(shared.gateway.engine.rowQueues)
    Object.assign(one, await bearer({ role: role.member, sub: 'one' }))
    Object.assign(two, await bearer({ role: role.member, sub: 'two' }))
    Object.assign(narrow, await bearer({ role: role.narrow }))
  })
  return { ...shared, role, one, two, narrow }
}
