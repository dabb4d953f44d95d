import { describe, expect, onTestFinished, test } from 'vitest'
import { setUp } from '../support/gateway.ts'
import { startProxy } from '../support/proxy.ts'

async function behindProxy(config) {
  let proxy
  onTestFinished(() => proxy.close())
  const { db, gateway: direct, another } = await setUp(config)
  proxy = await startProxy(db.url)
  const gateway = await another({ databaseUrl: proxy.url })
  // When a batch is slow, the gateway asks on another connection whether it waits. That is no trip of the request's.
  gateway.engine.database.monitor = direct.engine.database.monitor
  return async (request) => {
    const before = proxy.roundTrips
    await gateway.data(request)
    return proxy.roundTrips - before
  }
}

const ONE_TRIP = [
  `mutation @lock(timeout: 30000) {
    debit: updateAccount(by: {id: 2}, decrement: {balance: 1}, require: {balance: {gte: 1}}) { balance }
    credit: updateAccount(by: {id: 1}, increment: {balance: 1}) { balance }
  }`,
  `mutation {
    a: updateAccount(by: {owner: "reserve"}, decrement: {balance: 1}, expectVersion: 0) { _version }
    b: updateAccount(by: {id: 3}, increment: {balance: 1}) @lock(timeout: 20000) { _version }
  }`,
  `mutation @lock(mode: WRITE) {
    updateStock(by: {id: 1}, set: {price: 1}) { market { _version stocks(first: 2) { totalCount nodes { price market { code } } } } }
  }`,
  'mutation { updateJobs(where: {status: {eq: queued}}, first: 1, set: {status: running}) @lock(skipLocked: true) { id } }',
  'mutation { stocks { nodes { id } } updateStocks(where: {id: {gt: 3}}, increment: {price: 1}) { market { code } } }',
  'mutation { updateMarkets(where: {id: {gt: 0}}, set: {name: "m"}) { stocks { nodes { id } } } }',
  'mutation { lockAll(rows: {stocks: [{id: 2}, {symbol: "ACME"}], markets: [{id: 1}]}) { stocks { _version market { code } } } }',
  `mutation @transaction(optimistic: false, isolation: SERIALIZABLE) {
    createStocks(input: [{symbol: "N", price: 1, marketId: 1}]) { market { code } }
    upsertAccount(by: {owner: "new"}, create: {owner: "new"}) { id }
    deleteJob(by: {id: 9}) { id }
    lockStock(by: {id: 3}) { _version }
  }`,
  `mutation($id: Int! = 0, $ids: [Int!]! = [], $price: Decimal! = 0) {
    createMarket(input: {code: "W", name: "West"}) { id @export(as: "id") }
    createStocks(input: [{symbol: "W1", price: 1, marketId: $id}, {symbol: "W2", price: 2, marketId: $id}]) { id @export(as: "ids") }
    stocks(where: {id: {in: $ids}}) { aggregate { sum { price @export(as: "price") } } }
    updateMarket(by: {id: $id}, compute: {name: "concat(name, ' at ', $price)"}) @check(that: "name <> ''") { name }
  }`,
  `mutation($id: Int! = 0, $price: Decimal! = 0, $rate: Decimal! = 2) @check(that: "$rate > 0") {
    each(of: {id: [3, 1, 3]}) {
      updateStock(by: {id: $id}, compute: {price: "price * $rate"}, require: {market: {code: {neq: "X"}}}) { price @export(as: "price") }
      createJob(compute: {task: "concat('sell at ', $price)"}) { id }
    }
  }`,
  '{ markets { totalCount nodes { stocks { pageInfo { hasNextPage } nodes { market { code } } } } } }',
]

describe.each(['version', 'pessimistic', 'mixed'])('under %s', (lockManager) => {
  test.each([true, false])(
    'generated fields take one round trip, commit included, with prepare %s',
    async (prepare) => {
      const trips = await behindProxy({ lockManager, pool: { prepare } })
      const counts = []
      for (const request of ONE_TRIP) counts.push(await trips(request))
      expect(counts).toEqual(ONE_TRIP.map(() => 1))
    },
  )
})

test('a field that needs the gateway to see an export is one more', async () => {
  const trips = await behindProxy({})
  const request = `mutation($count: Int! = 0) {
    markets { totalCount @export(as: "count") }
    stocks(first: $count) { nodes { id } }
  }`
  expect(await trips(request)).toBe(2)
})

test('only the columns that are needed are selected, and a repeated request is not parsed again', async () => {
  let proxy
  onTestFinished(() => proxy.close())
  const { db, another } = await setUp()
  proxy = await startProxy(db.url)
  const gateway = await another({ databaseUrl: proxy.url })
  const sent = []
  proxy.sabotage = (chunk) => void sent.push(String(chunk))
  for (const id of [1, 2])
    await gateway.data('mutation($id: Int!) { updateJob(by: {id: $id}, set: {status: done}) { task } }', {
      id,
    })
  expect(sent[0]).toContain('t.task')
  expect(sent[0]).not.toMatch(/payload|worker|created_at/)
  expect(sent[1]).not.toContain('update')
})
