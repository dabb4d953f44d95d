import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { fingerprintOf } from '../../src/catalog/fingerprint.ts'
import { lockgate, serve } from '../cli/lockgate.ts'
import { project } from '../config/project.ts'
import { blocks } from '../docs/markdown.ts'
import { createDatabase, until } from '../support/database.ts'
import { client } from '../support/gateway.ts'

const DDL = `create table counters (id int primary key, hits int not null default 0); insert into counters values (1)`
const look = (field) => `query Look { counter(by: {id: 1}) { ${field} } }`

async function start(files, ...flags) {
  const folder = project({ 'operations/look.graphql': look('hits'), ...files })
  const server = await serve(folder, ...flags)
  return {
    ...server,
    save: (name, text) => writeFileSync(join(folder, name), text),
    shown: async () =>
      Object.keys((await client(server.url).post({ documentId: 'Look' })).data.counter).join(),
    logged: (text) => until(() => (server.output.stdout + server.output.stderr).includes(text)),
  }
}

test('SIGHUP reloads, also after a reload that failed, and SIGTERM still stops', async () => {
  const db = await createDatabase(DDL)
  onTestFinished(db.drop)
  const server = await start({ 'lockgate.config.yaml': 'operations: operations' }, '--database-url', db.url)
  server.save('operations/look.graphql', look('note'))
  server.signal('SIGHUP')
  await server.logged('The reload failed')
  expect(await server.shown()).toBe('hits')
  await db.sql`alter table counters add note text`
  server.signal('SIGHUP')
  await server.logged('Reloaded')
  expect(await server.shown()).toBe('note')
  expect((await server.signal('SIGTERM')).status).toBe(0)
})

test('with the documented config, --watch serves a new migration and a changed operation', async () => {
  const config = blocks('docs/deployment.md', 'yaml').find((text) => text.includes('migrations:'))
  const server = await start({ 'lockgate.config.yaml': config, 'migrations/1.sql': DDL }, '--watch')
  server.save('operations/look.graphql', look('id'))
  await until(async () => (await server.shown()) === 'id')
  server.save('operations/look.graphql', look('note'))
  await server.logged('The reload failed')
  server.save('migrations/2.sql', 'alter table counters add note text')
  await until(async () => (await server.shown()) === 'note')
})

test('--watch notices a change that is made in the database alone', async () => {
  const db = await createDatabase(DDL)
  onTestFinished(db.drop)
  const server = await start({}, '--watch', '--database-url', db.url)
  await db.sql`alter table counters add note text`
  await until(async () => (await server.ask('{ counters { nodes { note } } }')).data)
  expect((await lockgate(project({}), 'serve', '--watch=yes')).stderr).toContain('--watch takes no value')
})

test('the fingerprint moves with each kind of definition, and not with rows or temporary tables', async () => {
  const { sql, drop } = await createDatabase(`${DDL}; create type mood as enum ('calm')`)
  onTestFinished(drop)
  const connection = await sql.reserve()
  async function moves(statement) {
    const before = await fingerprintOf(sql)
    await connection.unsafe(statement)
    return [statement, (await fingerprintOf(sql)) !== before]
  }
  const changes = [
    'alter table counters add note text',
    'alter table counters alter hits type int8',
    'alter table counters rename to tallies',
    'create unique index on tallies (note)',
    'alter table tallies add parent int references tallies',
    'alter table tallies enable row level security',
    'create policy own on tallies using (true)',
    "alter type mood add value 'cross'",
    'create function f() returns trigger language plpgsql as $$ begin return new; end $$',
    'create trigger t before update on tallies for each row execute function f()',
    'create or replace function f() returns trigger language plpgsql as $$ begin return null; end $$',
    'create view ids as select id from tallies',
    "comment on table tallies is 'Counts.'",
    'grant select on tallies to public',
  ]
  const others = [
    'insert into tallies values (2)',
    'create temp table t (id int primary key, note text)',
    'vacuum analyze',
    'truncate tallies',
  ]
  for (const statement of changes) expect(await moves(statement)).toEqual([statement, true])
  for (const statement of others) expect(await moves(statement)).toEqual([statement, false])
  connection.release()
})
