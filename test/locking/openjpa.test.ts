import { readFileSync } from 'node:fs'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { createDatabase } from '../support/database.ts'
import { startGateway } from '../support/gateway.ts'
import { bumpUnlessHeld, items, MIXED, outcomeOf, shop } from './support.ts'

// Each line was measured on OpenJPA 2.4.2 with PostgreSQL 15. A null lockMode means that it had failed by then.
const cases = readFileSync(new URL('../fixtures/openjpa-cases.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line))

const gateways = new Map()
let db
let lastId = 0

beforeAll(async () => {
  db = await createDatabase(shop(2 * cases.length))
  for (const lockManager of new Set(cases.map(({ manager }) => manager))) {
    const config = { lockManager, readLockLevel: 'none', writeLockLevel: 'none' }
    gateways.set(lockManager, await startGateway(db.url, config))
  }
})

afterAll(async () => {
  const leaks = await db.leaks()
  await Promise.all([...gateways.values()].map((gateway) => gateway.close()))
  await db.drop()
  expect(leaks).toHaveLength(0)
})

function throughTx(gateway, { optimistic, how, level, modifies }, id, { rivalAt, report }) {
  const work = async (tx) => {
    if (how === 'fetchPlan') tx.fetchPlan.readLockMode = level
    const item = await tx.get(items, { id })
    await rivalAt('beforeLock')
    if (how === 'explicit') await tx.lock(item, { mode: level })
    report(tx.getLockMode(item))
    await rivalAt('afterLock')
    if (modifies) await tx.update(item, { price: 11 })
  }
  return outcomeOf(gateway.transaction(work, { optimistic }))
}

async function overHttp(gateway, { optimistic, how, level, modifies }, id, { rivalAt, report }) {
  const open = await gateway.begin(`@transaction(optimistic: ${optimistic})`)
  const [by, mode] = [`by: {id: ${id}}`, `mode: ${MIXED[level]}`]
  let data = await open.data(
    `mutation ${how === 'fetchPlan' ? `@lock(${mode})` : ''} { item(${by}) { _lockMode } }`,
  )
  await rivalAt('beforeLock')
  if (how === 'explicit') data = await open.data(`mutation { item: lockItem(${by}, ${mode}) { _lockMode } }`)
  report(data.item._lockMode)
  await rivalAt('afterLock')
  const write = modifies ? `updateItem(${by}, set: {price: 11}) { id }` : ''
  const reply = await open.send(`mutation { ${write} commitTransaction }`)
  return reply.code ?? reply.status
}

test('the fixture has all 400 cases', () => {
  expect(cases).toHaveLength(400)
})

describe.each([
  ['through tx', throughTx],
  ['over HTTP', overHttp],
])('Lockgate agrees with OpenJPA %s', (_, play) => {
  test.each(cases)(
    '$manager, optimistic $optimistic, $how at $level, modifies $modifies, rival $rival',
    async (measured) => {
      const id = ++lastId
      const seen = { lockMode: null, rivalBlocked: false }
      let rivalRaised = 0
      const outcome = await play(gateways.get(measured.manager), measured, id, {
        async rivalAt(point) {
          if (point !== measured.rival) return
          if (await bumpUnlessHeld(db.sql, id)) rivalRaised++
          else seen.rivalBlocked = true
        },
        report(mode) {
          if (measured.expect.lockMode !== null) seen.lockMode = mode
        },
      })

      const [{ price, lock_version }] = await db.sql`select * from items where id = ${id}`
      const { committed, versionRaised, ...expected } = measured.expect
      expect({ ...seen, price, outcome, raised: lock_version - rivalRaised }).toEqual({
        ...expected,
        outcome: committed ? 'COMMITTED' : 'VERSION_CONFLICT',
        raised: versionRaised ? 1 : 0,
      })
    },
  )
})
