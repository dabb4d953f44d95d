import { describe, expect, test } from 'vitest'
import { basket, CHECKOUT, MANAGERS, setUpShop } from './shop.ts'

const LIBRARY = `
  create table copies (id int primary key, lent int not null default 0);
  create table loans (id serial primary key, copy_id int not null references copies, returned_at timestamptz);
  insert into copies values (1);
  insert into loans (copy_id, returned_at) values (1, now())`

const FREE = '{loans: {none: {returnedAt: {isNull: true}}}}'
const LOAN = 'createLoan(input: {copyId: $copy}) { id }'
const TAKEN = '{ id @export(as: "copy") }'

/** Ways to lend a copy that has no open loan. Those that do not write the copy need a manager that locks. */
const WAYS = {
  'a guarded update': `updateCopy(by: {id: $copy}, increment: {lent: 1}, require: ${FREE}) { id }`,
  'a bulk update': `updateCopies(where: ${FREE}, first: 1, increment: {lent: 1}, expectCount: 1) ${TAKEN}`,
  'a bulk update of all': `updateCopies(where: ${FREE}, increment: {lent: 1}, expectCount: 1) ${TAKEN}`,
  'an explicit lock': `lockCopy(by: {id: $copy}, require: ${FREE}) { id }`,
  'an explicit lock by an export': `copies { nodes ${TAKEN} } lockCopy(by: {id: $copy}, require: ${FREE}) { id }`,
  'a locked list': `copies(where: ${FREE}) @lock { nodes ${TAKEN} }`,
  'a locked row with a check':
    'copy(by: {id: $copy}) @lock { loans(where: {returnedAt: {isNull: true}}) { totalCount @check(that: "this = 0") } }',
}

describe.each(MANAGERS)('under %s', (lockManager) => {
  test('of twenty borrowers, one gets the copy', async () => {
    const { gateway, db } = await setUpShop({ ddl: LIBRARY, lockManager, pool: { size: 24 } })
    for (const [way, guard] of Object.entries(WAYS)) {
      if (lockManager === 'none' && way.includes('lock')) continue
      // They all take their snapshots while the copy is still free, and then wait for it.
      const rival = await db.rival('select from copies for update')
      const replies = Promise.all(
        Array.from({ length: 20 }, () => gateway.send(`mutation($copy: Int! = 1) { ${guard} ${LOAN} }`)),
      )
      await db.untilBlocked(20)
      await rival.commit()
      const lent = (await replies).filter(({ status }) => status === 'COMMITTED').length
      const open = await db.sql`update loans set returned_at = now() where returned_at is null returning id`
      expect([lent, open.length], way).toEqual([1, 1])
    }
  })

  if (lockManager !== 'none')
    test('of two open transactions that lock the copy, one gets it', async () => {
      const { gateway, db } = await setUpShop({ ddl: LIBRARY, lockManager })
      const request = `mutation($copy: Int! = 1) { ${WAYS['an explicit lock']} ${LOAN} }`
      const [first, second] = [await gateway.begin(), await gateway.begin()]
      await first.data(request)
      const waiting = second.send(request)
      await (lockManager === 'pessimistic' ? db.untilBlocked() : waiting)
      expect((await first.commit()).status).toBe('COMMITTED')
      const reply = (await waiting).errors ? await waiting : await second.commit()
      expect(reply.code).toBe(lockManager === 'pessimistic' ? 'CONDITION_FAILED' : 'VERSION_CONFLICT')
      expect(await db.sql`select from loans where returned_at is null`).toHaveLength(1)
    })

  test('fifty merges into one JSON value lose none', async () => {
    const { gateway, db } = await setUpShop({ lockManager })
    const rival = await db.rival('select from products for update')
    const merge =
      'mutation($patch: JSON!) { updateProduct(by: {id: 1}, compute: {meta: "meta || $patch"}) { id } }'
    const merges = Promise.all(
      Array.from({ length: 50 }, (_, n) => gateway.data(merge, { patch: { [n]: n } })),
    )
    await db.untilBlocked(50)
    await rival.commit()
    await merges
    const [{ meta }] = await db.sql`select meta from products where id = 1`
    expect(Object.keys(meta)).toHaveLength(50)
  })

  test('opposite baskets do not deadlock', async () => {
    const { gateway, db } = await setUpShop({
      lockManager,
      retries: 0,
      ddl: 'update products set stock = 100',
    })
    const rival = await db.rival('select from products where id in (2, 3) for update')
    const [forth, back] = [basket([1, 1], [2, 1], [3, 1], [4, 1]), basket([4, 1], [3, 1], [2, 1], [1, 1])]
    const baskets = Promise.all(
      Array.from({ length: 16 }, (_, n) => gateway.data(CHECKOUT, n % 2 ? forth : back)),
    )
    await db.untilBlocked(16)
    await rival.commit()
    await baskets
    expect(await db.sql`select distinct stock from products`).toEqual([{ stock: 84 }])
  })
})

test('a computed value and a check see related rows as they are after the wait', async () => {
  const { gateway, db } = await setUpShop({ lockManager: 'pessimistic' })
  for (const [name, field] of [
    [
      'A',
      'updateProducts(where: {id: {eq: 1}}, compute: {name: "maker.name"}) @check(that: "name = \'A\'") { id }',
    ],
    ['B', 'products(where: {id: {eq: 1}}) @lock @check(that: "maker.name = \'B\'") { totalCount }'],
  ]) {
    const rival = await db.rival(`select from products for update; update makers set name = '${name}'`)
    const reply = gateway.send(`mutation { ${field} }`)
    await db.untilBlocked()
    await rival.commit()
    expect((await reply).errors).toBeUndefined()
  }
})

test('a borrower who waited for a copy that is then lent gets the next', async () => {
  const { gateway, db } = await setUpShop({ ddl: `${LIBRARY}; insert into copies values (2)` })
  const rival = await db.rival(
    'select from copies where id = 1 for update; insert into loans (copy_id) values (1)',
  )
  const reply = gateway.data(
    `mutation { updateCopies(where: ${FREE}, first: 1, increment: {lent: 1}) { id } }`,
  )
  await db.untilBlocked()
  await rival.commit()
  expect(await reply).toEqual({ updateCopies: [{ id: 2 }] })
})
