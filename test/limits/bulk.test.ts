import { expect, test } from 'vitest'
import { setUp } from '../support/gateway.ts'
import { times } from './support.ts'

const ROWS = 100_000

test('the default limits let one request create, lock or write 100,000 rows', {
  timeout: 120_000,
}, async () => {
  const { gateway } = await setUp()
  const input = times(ROWS, (n) => ({ symbol: `S${n}`, price: '1', marketId: 1 }))
  const { createStocks: keys } = await gateway.data(
    'mutation ($input: [StockInput!]!) { createStocks(input: $input) { id } }',
    { input },
  )
  expect(keys).toHaveLength(ROWS)
  const { lockAll } = await gateway.data(
    'mutation ($keys: [StockKey!]) { lockAll(rows: {stocks: $keys}, mode: READ) { stocks { id } } }',
    { keys },
  )
  expect(lockAll.stocks).toHaveLength(ROWS)
  const { updateStocks } = await gateway.data(
    `mutation { updateStocks(where: {id: {gte: ${keys[0].id}}}, increment: {price: 1}) { id price } }`,
  )
  expect(updateStocks).toHaveLength(ROWS)
})
