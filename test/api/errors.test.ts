import { expect, test } from 'vitest'
import { extensionsOf, sharedGateway } from './shared-gateway.ts'

const { db, gateway } = sharedGateway({
  limits: { pageSize: 10, depth: 5, rowsPerTransaction: 20 },
  ddl: `
    create table notes (id int primary key, body text unique check (body <> 'secret-check'), host inet, parent_id int references notes);
    insert into notes select generate_series(1, 30);
    update notes set body = 'secret-taken' where id = 30;
    create function misbehave() returns trigger language plpgsql as $$ begin
      if new.body = 'secret-raise' then raise 'no %', new.body; end if;
      if new.body = 'secret-divide' then perform 1 / (new.id - new.id); end if;
      if new.body = 'secret-cast' then perform new.body::int; end if;
      if new.body = 'secret-drop' then return null; end if;
      return new;
    end $$;
    create trigger misbehave before update on notes for each row execute function misbehave();
    create table drafts (id int primary key, title text, n int);
    insert into drafts values (1, 'x', 0);`,
})
const update = (set) =>
  gateway.send('mutation ($set: NotePatch) { updateNote(by: {id: 1}, set: $set) { id } }', { set })

test.each([
  [{ body: 'secret-taken' }, 'CONSTRAINT_VIOLATION'],
  [{ body: 'secret-check' }, 'CONSTRAINT_VIOLATION'],
  [{ host: 'secret-host' }, 'BAD_USER_INPUT'],
  [{ body: 'secret-raise' }, 'INTERNAL_ERROR'],
  [{ body: 'secret-divide' }, 'INTERNAL_ERROR'],
  [{ body: 'secret-cast' }, 'INTERNAL_ERROR'],
  [{ body: 'secret-drop' }, 'FORBIDDEN'],
])('setting %j gives %s, with no SQL or value in the reply', async (set, code) => {
  const reply = await update(set)
  expect([reply.code, reply.status, reply.errors[0].path]).toEqual([code, 'ROLLED_BACK', ['updateNote']])
  expect(JSON.stringify(reply)).not.toMatch(/secret|select |"public"|\$1/i)
})

test('an internal error is logged under the id that the reply has', async () => {
  const { errorId, ...rest } = extensionsOf(await update({ body: 'secret-raise' }))
  expect(rest).toEqual({ code: 'INTERNAL_ERROR', retryable: false })
  expect(gateway.logs.filter((line) => line.errorId === errorId)).toHaveLength(1)
})

test.each(['{"check": "require"}', '{"check": "seen"}'])(
  'a bad value that reads like the failed check %s is only a bad value',
  async (report) => {
    expect((await update({ host: `lockgate check failed: ${report}` })).code).toBe('BAD_USER_INPUT')
  },
)

test.each([
  ['pageSize', '{ notes(first: 11) { nodes { id } } }'],
  ['depth', '{ note(by: {id: 1}) { parent { parent { parent { parent { parent { id } } } } } } }'],
  ['rowsPerTransaction', 'mutation { deleteNotes(where: {id: {gt: 0}}) { id } }'],
])('going over %s names the limit', async (limit, operation) => {
  expect(extensionsOf(await gateway.send(operation))).toMatchObject({
    code: 'LIMIT_EXCEEDED',
    retryable: false,
    limit,
  })
  expect(await db.sql`select from notes`).toHaveLength(30)
})

test('an unknown transaction id does not claim a rollback', async () => {
  const reply = await gateway.send('mutation { commitTransaction }', {}, { 'lockgate-transaction': 'a.b' })
  expect(extensionsOf(reply)).toEqual({ code: 'TRANSACTION_NOT_FOUND', retryable: false })
  expect(reply.status).toBe('UNKNOWN')
})

test('a prepared statement outlives ALTER TABLE, and a dropped column asks for a reload', async () => {
  const increment = () => gateway.send('mutation { updateDraft(by: {id: 1}, increment: {n: 1}) { n title } }')
  await increment()
  await db.sql`alter table drafts alter n type bigint, add extra int`
  expect((await increment()).data.updateDraft.n).toBe(2)
  await db.sql`alter table drafts drop title`
  expect((await increment()).errors[0].message).toContain('Reload the gateway')
})
