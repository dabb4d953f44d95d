import { parse } from 'graphql'
import { expect, test, vi } from 'vitest'
import { ANYBODY } from '../../src/graphql/plugin.ts'
import { setUp } from '../support/gateway.ts'

const LIST = `query($where: StockFilter, $first: Int, $code: Boolean! = false) {
  stocks(where: $where, first: $first) { nodes { id market @include(if: $code) { code } } }
}`

/** A gateway, and a function that says whether a request had any SQL planned for it. */
async function setUpPlans() {
  const { db, gateway } = await setUp()
  const compile = vi.spyOn(gateway.engine.database.statements, 'compile')
  async function send(query, variables) {
    compile.mockClear()
    const reply = await gateway.send(query, variables)
    return { reply, planned: compile.mock.calls.length > 0 }
  }
  return { db, gateway, send }
}

test('from the second request on, other values run on the same plan', async () => {
  const { send } = await setUpPlans()
  const pay =
    'mutation($id: Int!, $by: Decimal!) { updateAccount(by: {id: $id}, set: {balance: $by}) { id balance } }'
  for (const by of ['4', '5']) expect((await send(pay, { id: 1, by })).planned).toBe(true)
  const { reply, planned } = await send(pay, { id: 2, by: '7' })
  expect([reply.data.updateAccount, planned]).toEqual([{ id: 2, balance: '7.00' }, false])
})

test('a request that differs in what a plan assumed gets a plan of its own, and both are kept', async () => {
  const { send } = await setUpPlans()
  const shapes = [
    [{ where: { id: { eq: 1 } } }, [{ id: 1 }]],
    [{ where: { id: { lt: 3 } } }, [{ id: 1 }, { id: 2 }]],
    [{ where: { id: { lt: 3 } }, first: 1 }, [{ id: 1 }]],
    [{ where: { id: { lt: null } }, first: 1 }, [{ id: 1 }]],
    [{ where: { id: { eq: 1 } }, code: true }, [{ id: 1, market: { code: expect.any(String) } }]],
  ]
  await send(LIST)
  for (const isNew of [true, false]) {
    for (const [variables, nodes] of shapes) {
      const { reply, planned } = await send(LIST, variables)
      expect([reply.data.stocks.nodes, planned]).toEqual([nodes, isNew])
    }
  }
})

test('a bad value gets the same error from a plan as from planning, and spoils no plan', async () => {
  const { send } = await setUpPlans()
  const pay = 'mutation($by: Decimal!) { updateAccount(by: {id: 1}, increment: {balance: $by}) { id } }'
  const { reply: refusal } = await send(pay, { by: '0.001' })
  expect(refusal.code).toBe('BAD_USER_INPUT')
  await send(pay, { by: '1' })
  expect((await send(pay, { by: '0.001' })).reply).toEqual(refusal)
  expect(await send(pay, { by: '2' })).toMatchObject({
    reply: { data: { updateAccount: { id: 1 } } },
    planned: false,
  })
})

test('a flood of new documents, or of new shapes of one, leaves the cache within its bound', async () => {
  const { gateway } = await setUp()
  const { service, schema } = gateway
  const run = (operation, variables = {}) =>
    service.run({ operation, variables, caller: ANYBODY, execute: () => {}, onDisconnect: () => {} })
  const sizes = []
  for (let count = 0; count < 40; count++) {
    const document = parse(`{ stock(by: {id: 1}) { id } } # ${'.'.repeat(100_000)}`)
    const [operation, before] = [service.operations.find(schema, document), service.plans.bytes]
    await run(operation)
    expect(service.plans.bytes).toBe(before)
    expect((await run(operation)).data).toEqual({ stock: { id: 1 } })
    sizes.push(service.plans.bytes)
  }
  const list = service.operations.find(schema, parse(LIST))
  for (let terms = 1000; terms < 1012; terms++) {
    const where = { or: Array.from({ length: terms }, (_, id) => ({ id: { eq: -id } })) }
    expect((await run(list, { where })).data).toEqual({ stocks: { nodes: [] } })
    sizes.push(service.plans.bytes)
  }
  const shrank = (from, to) => sizes.slice(from, to).some((size, at) => size < sizes[from + at - 1])
  expect(Math.max(...sizes)).toBeLessThanOrEqual(64_000_000)
  expect(sizes[39]).toBe(sizes[30])
  expect(shrank(41, 52)).toBe(true)
})
