import fc from 'fast-check'
import { expect, test } from 'vitest'
import { MANAGERS, ModelTransaction } from './model.ts'
import { MIXED, setUpShop } from './support.ts'

const ROWS = 2
const RUNS = Number(process.env.PROPERTY_RUNS ?? 120)
const SEED = Number(process.env.PROPERTY_SEED ?? 1)

const side = fc.record({
  manager: fc.constantFrom(...Object.keys(MANAGERS), 'mixed', 'version'),
  optimistic: fc.boolean(),
})
const step = fc.record({
  who: fc.nat(5),
  kind: fc.constantFrom('read', 'read', 'read', 'list', 'lock', 'lock', 'write', 'write', 'write', 'commit'),
  id: fc.nat(ROWS - 1),
  levels: fc.tuple(fc.nat(23), fc.nat(23)),
  refresh: fc.constantFrom(false, false, true),
  price: fc.nat(99),
})

/** The request for a step, on the row with this id. */
function requestFor({ kind, read, write, refresh, price }, id) {
  const shown = '{ price _lockMode }'
  const field = {
    read: `item(by: {id: ${id}}) ${shown}`,
    list: `items(where: {id: {eq: ${id}}}) { nodes ${shown} }`,
    lock: `lockItem(by: {id: ${id}}, mode: ${MIXED[read]}, refresh: ${refresh}) ${shown}`,
    write: `updateItem(by: {id: ${id}}, set: {price: ${price}}) ${shown}`,
    commit: 'commitTransaction',
  }[kind]
  return `mutation @lock(mode: ${MIXED[read]}, onWrite: ${MIXED[write]}) { row: ${field} }`
}

test('random interleavings of two or three transactions do what the model says', {
  timeout: 30_000 + RUNS * 500,
}, async () => {
  const { db, another } = await setUpShop({ count: 0, lockTimeout: 0 })
  const gateways = {}
  for (const lockManager of Object.keys(MANAGERS)) gateways[lockManager] = await another({ lockManager })
  const endings = new Set()
  let base = 0

  async function agrees(sides, steps) {
    base += ROWS
    await db.sql`insert into items (id) select generate_series(${base}::int, ${base + ROWS - 1}::int)`
    const rows = Array.from({ length: ROWS }, () => ({ price: 10, version: 0, holders: new Map() }))
    const models = sides.map(({ manager, optimistic }) => new ModelTransaction(rows, manager, optimistic))
    const real = await Promise.all(
      sides.map(({ manager, optimistic }) =>
        gateways[manager].begin(`@transaction(optimistic: ${optimistic})`),
      ),
    )
    try {
      for (const drawn of [...steps, ...sides.map((_, who) => ({ who, kind: 'commit', levels: [0, 0] }))]) {
        const who = drawn.who % sides.length
        if (models[who].ended) continue
        const known = [0, ...Object.keys(models[who].levels).map(Number)]
        const [read, write] = drawn.levels.map((pick) => known[pick % known.length])
        const played = { ...drawn, read, write, refresh: drawn.kind === 'lock' && drawn.refresh }

        const expected = models[who].play({ ...played, kind: played.kind === 'list' ? 'read' : played.kind })
        const request = requestFor(played, base + played.id)
        const reply = await real[who].send(request)

        if (typeof expected === 'string') {
          endings.add(expected)
          expect(reply.code ?? reply.status, request).toBe(expected)
        } else {
          const row = reply.code ?? reply.data.row.nodes?.[0] ?? reply.data.row
          expect(row, request).toEqual({ price: expected.price, _lockMode: MIXED[expected.level] })
        }
      }
    } catch (error) {
      await Promise.all(real.map((open) => open.rollback()))
      throw error
    }
    const stored =
      await db.sql`select price, lock_version as version from items where id >= ${base} order by id`
    expect([...stored]).toEqual(rows.map(({ price, version }) => ({ price, version })))
  }

  const scenario = [
    fc.array(side, { minLength: 2, maxLength: 3 }),
    fc.array(step, { minLength: 4, maxLength: 14, size: 'max' }),
  ]
  await fc.assert(fc.asyncProperty(...scenario, agrees), {
    seed: SEED,
    numRuns: RUNS,
    unbiased: true,
    includeErrorInReport: true,
    interruptAfterTimeLimit: 20_000 + RUNS * 400,
    markInterruptAsFailure: true,
  })

  expect(endings).toEqual(new Set(['COMMITTED', 'VERSION_CONFLICT', 'LOCK_TIMEOUT']))
})
