import { expect, test } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { setUp } from '../support/gateway.ts'
import { blocks } from './markdown.ts'

const PAGE = 'docs/recipes.md'

test.each(['none', 'version', 'pessimistic', 'mixed'])(
  'the recipes give the replies shown, under %s',
  async (lockManager) => {
    const { db, another } = await setUp({ lockManager })
    await db.sql.unsafe(blocks(PAGE, 'sql')[0])
    await migrate(db.sql)
    const gateway = await another()
    const [requests, json] = [blocks(PAGE, 'graphql'), blocks(PAGE, 'json').map((text) => JSON.parse(text))]
    expect(json).toHaveLength(requests.length * 2)
    let id
    for (const [index, request] of requests.entries()) {
      const [variables, expected] = json.slice(index * 2)
      const headers = Object.fromEntries(
        [...request.matchAll(/^# ([\w-]+): (.+)$/gm)].map(([, name, value]) => [
          name,
          value.replace('<id>', id),
        ]),
      )
      const reply = await gateway.send(request, variables, headers)
      expect(reply).toMatchObject(expected)
      id = reply.data.beginTransaction?.id

      if (headers['Idempotency-Key']) expect(await gateway.send(request, variables, headers)).toEqual(reply)
      if (request.includes('expectCount'))
        expect((await gateway.send(request, variables)).code).toBe('CONDITION_FAILED')
      if (request.includes('expectVersion'))
        expect((await gateway.send(request, variables)).code).toBe('VERSION_CONFLICT')
    }
  },
)

/** Sends a recipe with each of the variables at once, while a rival holds `table`. Returns the codes, sorted. */
async function setUpRace(lockManager) {
  const { db, another } = await setUp({ lockManager })
  await db.sql.unsafe(blocks(PAGE, 'sql')[0])
  const gateway = await another()
  async function race(name, table, all) {
    const request = blocks(PAGE, 'graphql').find((each) => each.includes(`mutation ${name}(`))
    const rival = await db.rival(`select from ${table} for update`)
    const replies = Promise.all(all.map((variables) => gateway.send(request, variables)))
    await db.untilBlocked(all.length)
    await rival.commit()
    return (await replies).map(({ code, status }) => code ?? status).sort()
  }
  return { db, race }
}

const outcomes = (committed, refused) => [
  ...Array(committed).fill('COMMITTED'),
  ...Array(refused).fill('CONDITION_FAILED'),
]
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))

test.each(['none', 'version', 'pessimistic'])(
  'under %s, the basket, the booking and the lease hold in a race',
  async (lockManager) => {
    const { db, race } = await setUpRace(lockManager)
    const basket = (n) => ({
      customer: 'c',
      items: (n % 2 ? [1, 2] : [2, 1]).map((product) => ({ product, quantity: 1 })),
    })
    expect(await race('Checkout', 'products', times(8, basket))).toEqual(outcomes(3, 5))

    const slot = (n) => ({
      room: 1,
      from: `2030-01-31T1${n % 2}:0${n}:00Z`,
      until: `2030-01-31T1${(n % 2) + 1}:00:00Z`,
    })
    expect(await race('Reserve', 'rooms', times(8, slot))).toEqual(outcomes(2, 6))

    const bid = (n) => ({ name: 'scheduler', holder: `worker-${n}`, seconds: 600 })
    expect(await race('Lease', 'leases', times(8, bid))).toEqual(outcomes(1, 7))
    await db.sql`update leases set expires_at = now()`
    expect(
      await race(
        'Lease',
        'leases',
        times(8, (n) => bid(n + 8)),
      ),
    ).toEqual(outcomes(1, 7))
  },
)
