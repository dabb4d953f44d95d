import { beforeEach, describe, expect, test } from 'vitest'
import { idsOf, sharedGateway } from '../api/shared-gateway.ts'

const ddl = `
  create table teams (id int primary key);
  create table jobs (id int primary key, rank int not null, team_id int not null default 1 references teams, done bool);
  create table carts (id int primary key, code text unique);
  create table lines (id serial primary key, cart_id int references carts);
  insert into teams values (1); insert into carts values (1, 'a')`

describe.each(['version', 'pessimistic'])('under %s', (lockManager) => {
  const { db, gateway } = sharedGateway({ ddl, lockManager })
  beforeEach(() => db.sql.unsafe('truncate jobs; insert into jobs values (1, 1), (2, 2), (3, 3)'))

  /** Sends a mutation, and commits a rival's statement once the mutation waits for it. */
  async function overtaken(fields, statement = 'update jobs set rank = 9 where id = 1') {
    const rival = await db.rival(statement)
    const reply = gateway.data(`mutation { ${fields} }`)
    await db.untilBlocked()
    await rival.commit()
    return reply
  }
  const page = (args) => `jobs(${args}) @lock { nodes { id } pageInfo { endCursor } }`
  const BY_RANK = 'orderBy: [{rank: ASC}]'

  test('a locked page passes over a row that moved away during the wait, and the next page has it', async () => {
    const { jobs } = await overtaken(page(`${BY_RANK}, first: 1`))
    const next = await gateway.data(`mutation { ${page(`${BY_RANK}, after: "${jobs.pageInfo.endCursor}"`)} }`)
    expect([idsOf(jobs.nodes), idsOf(next.jobs.nodes)]).toEqual([[2], [3, 1]])
  })

  test('a row that moved and still belongs on the page is on it', async () => {
    expect(idsOf((await overtaken(page(`${BY_RANK}, first: 3`))).jobs.nodes)).toEqual([2, 3, 1])
    const ahead = await overtaken(page(`${BY_RANK}, first: 1`), 'update jobs set rank = 0 where id = 2')
    expect(idsOf(ahead.jobs.nodes)).toEqual([2])
  })

  test('the same holds from the end, below a relation, and for a primary key that moves', async () => {
    const last = await overtaken(page('orderBy: [{rank: DESC}], last: 1'))
    expect(idsOf(last.jobs.nodes)).toEqual([2])
    const nested = await overtaken(
      `team(by: {id: 1}) { ${page(`${BY_RANK}, first: 1`)} }`,
      'update jobs set rank = 10 where id = 2',
    )
    expect(idsOf(nested.team.jobs.nodes)).toEqual([3])
    const byKey = await overtaken(page('first: 1'), 'update jobs set id = 9 where id = 1')
    expect(idsOf(byKey.jobs.nodes)).toEqual([2])
  })

  test('a bulk write takes the rows that are first once it has waited', async () => {
    const { updateJobs } = await overtaken(
      `updateJobs(where: {done: {isNull: true}}, ${BY_RANK}, first: 1, set: {done: true}) { id }`,
    )
    expect(idsOf(updateJobs)).toEqual([2])
  })

  test('two transactions that each add a line and save the cart with its code unchanged both commit', async () => {
    const sides = [await gateway.begin(), await gateway.begin()]
    for (const side of sides) await side.data('mutation { createLine(input: {cartId: 1}) { id } }')
    const replies = await Promise.all(
      sides.map((side) =>
        side.send('mutation { updateCart(by: {id: 1}, set: {id: 1, code: "a"}) { id } commitTransaction }'),
      ),
    )
    expect(replies.map((reply) => reply.code ?? reply.status)).toEqual(['COMMITTED', 'COMMITTED'])
  })
})
