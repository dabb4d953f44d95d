import { SignJWT } from 'jose'
import postgres from 'postgres'
import { expect } from 'vitest'
import { raw } from '../access/support.ts'
import { SECRET, startStack, test } from './stack.ts'

const bump = (id) => `updateNote(by: {id: ${id}}, increment: {count: 1}) { count }`
const NOTES = '{ notes { nodes { owner } } }'

async function tokenFor({ name }, sub) {
  const token = new SignJWT({ role: `${name}_member`, sub }).setProtectedHeader({ alg: 'HS256' })
  return { authorization: `Bearer ${await token.setExpirationTime('1h').sign(Buffer.from(SECRET))}` }
}

test('nginx routes open transactions to their gateways, which exclude each other through PgBouncer', async () => {
  const { db, gateway, nginx } = await startStack(42)
  const [a, b] = await Promise.all([gateway('a'), gateway('b')])
  const front = await nginx(a, b)
  const one = await tokenFor(db, 'one')
  const [first, second] = [await front.begin('', one), await front.begin('', one)]
  expect([first.id[0], second.id[0]].sort()).toEqual(['a', 'b'])

  for (const count of [1, 2, 3])
    expect(await first.data(`mutation { ${bump(1)} }`)).toEqual({ updateNote: { count } })
  const impatient = await front.send(`mutation @lock(timeout: 50) { ${bump(1)} }`, undefined, one)
  expect(impatient.code).toBe('LOCK_TIMEOUT')
  const waiting = second.data(`mutation { ${bump(1)} }`)
  await db.untilBlocked()
  expect((await first.commit()).status).toBe('COMMITTED')
  expect(await waiting).toEqual({ updateNote: { count: 4 } })
  expect((await second.commit()).status).toBe('COMMITTED')

  expect((await a.signal('SIGTERM')).status).toBe(0)
  for (const count of [5, 6, 7])
    expect(await front.data(`mutation { ${bump(1)} }`, undefined, one)).toEqual({ updateNote: { count } })
})

test('no trace gets through nginx, whatever host name the client or nginx sends', async () => {
  const { db, gateway, nginx } = await startStack(1)
  const a = await gateway('a')
  const headers = {
    ...(await tokenFor(db, 'one')),
    'content-type': 'application/json',
    'lockgate-trace': '1',
  }
  async function ask({ url }, host) {
    const { body } = await raw(url, { ...headers, host }, [
      JSON.stringify({ query: `mutation { ${bump(1)} }` }),
    ])
    const { errors, extensions } = JSON.parse(body)
    return extensions.trace ? 'traced' : errors[0].extensions.code
  }
  const bare = {
    'proxy_pass http://': `proxy_pass ${a.url}; #`,
    'proxy_http_version 1.1': 'proxy_http_version 1.0',
    proxy_set_header: '#',
  }
  expect(await ask(a, 'localhost')).toBe('traced')
  for (const changes of [{}, { proxy_set_header: '#' }, bare]) {
    const front = await nginx(a, a, changes)
    for (const host of ['api.example.com', 'localhost']) expect(await ask(front, host)).toBe('FORBIDDEN')
  }
})

test('nothing carries over between clients that share one server connection', async () => {
  const { db, gateway, nginx, pooledUrl } = await startStack(1)
  const front = await nginx(...(await Promise.all([gateway('a'), gateway('b')])))
  const outsider = postgres(pooledUrl, { max: 1, prepare: false })
  const session = async () => [
    ...(await outsider`
      select pg_backend_pid(), current_user, nullif(current_setting('request.jwt.claims', true), ''),
        (select json_object_agg(name, setting) from pg_settings where name ~ 'timeout|isolation')`),
  ]
  const before = await session()

  async function member(sub, own, other) {
    const headers = await tokenFor(db, sub)
    for (let round = 0; round < 10; round++) {
      expect((await front.data(NOTES, undefined, headers)).notes.nodes).toEqual([{ owner: sub }])
      const both = await front.send(
        `mutation { own: ${bump(own)} other: ${bump(other)} }`,
        undefined,
        headers,
      )
      expect([both.code, both.status]).toEqual(['NOT_FOUND', 'ROLLED_BACK'])
      await front.data(`mutation @lock(timeout: 9000) { ${bump(own)} }`, undefined, headers)
      const open = await front.begin('@transaction(isolation: REPEATABLE_READ)', headers)
      await open.data(`mutation { ${bump(own)} }`)
      await (round % 2 ? open.commit() : open.rollback())
    }
  }
  async function stranger() {
    for (let round = 0; round < 30; round++) {
      expect((await front.send(NOTES)).code).toBe('FORBIDDEN')
      expect(await session()).toEqual(before)
    }
  }
  await Promise.all([member('one', 1, 2), member('two', 2, 1), stranger()]).finally(() => outsider.end())
  expect([...(await db.sql`select count from notes`)]).toEqual([{ count: 15 }, { count: 15 }])
})

test('with pool.prepare left on, a request that PgBouncer spoils says what to set', async () => {
  const { db, gateway, pooledUrl } = await startStack(1)
  const forgetful = await gateway('a', { 'prepare: false': 'prepare: true' })
  const one = await tokenFor(db, 'one')
  const outsider = postgres(pooledUrl, { max: 1, prepare: false })
  const replies = []
  for (let round = 0; round < 4; round++) {
    const sent = Array.from({ length: 6 }, () => forgetful.send(`mutation { ${bump(1)} }`, undefined, one))
    replies.push(...(await Promise.all(sent)))
    // As when PgBouncer hands out a server connection that has never seen the statements.
    await outsider.unsafe('deallocate all')
  }
  await outsider.end()
  const failed = replies.filter(({ status }) => status !== 'COMMITTED')
  expect(failed.length).toBeGreaterThan(0)
  for (const { status, errors } of failed)
    expect([status, errors[0].message]).toEqual(['ROLLED_BACK', expect.stringContaining('pool.prepare')])
  expect([...(await db.sql`select count from notes where id = 1`)]).toEqual([
    { count: replies.length - failed.length },
  ])
})
