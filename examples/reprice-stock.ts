import { createGateway, type RowOf } from 'lockgate'
import { markets, stocks } from './schema.ts'

/** Decimals arrive as text. This multiplies them exactly, and cuts the product down to cents. */
function fairPrice(market: RowOf<typeof markets>, stock: RowOf<typeof stocks>): string {
  const digits = (decimal: string) => BigInt(decimal.replace('.', ''))
  return `${(digits(stock.price) * digits(market.sentiment)) / 10_000n}e-2`
}

const gateway = await createGateway({
  databaseUrl: process.env.DATABASE_URL,
  lockManager: 'pessimistic',
  drizzleSchema: { stocks, markets },
  extend: (builder, types) =>
    builder.mutationField('repriceStock', (t) =>
      t.field({
        type: types.stocks,
        args: { symbol: t.arg.string({ required: true }) },
        resolve: async (_, { symbol }, { tx }) => {
          const stock = await tx.get(stocks, { symbol }, { mode: 'WRITE', timeout: 3000 })
          const market = await tx.get(markets, { id: stock.marketId }, { mode: 'NONE' })
          return tx.update(stock, { price: fairPrice(market, stock) })
        },
      }),
    ),
})

try {
  const response = await fetch(await gateway.listen(0), {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({
      query: 'mutation { repriceStock(symbol: "ACME") { price _lockMode market { _lockMode } } }',
    }),
  })
  console.log(await response.text())
} finally {
  await gateway.close()
}
