import type { Builder, TableTypes } from '../graphql/schema/builder.ts'
import { badInput } from '../support/errors.ts'
import { markets, stocks } from './schema.ts'

/** Multiplies a price (2 decimals) by a sentiment (4) exactly, and rounds half a cent away from zero. */
function fairPrice(price: string, sentiment: string): string {
  if (price === 'NaN' || sentiment === 'NaN')
    throw badInput("The stock's price or its market's sentiment is NaN. Set it to a number first.")
  const scaled = (decimal: string) => BigInt(decimal.replace('.', ''))
  const product = scaled(price) * scaled(sentiment)
  const cents = ((product < 0n ? -product : product) + 5000n) / 10_000n
  return `${product < 0n ? '-' : ''}${cents / 100n}.${String(cents % 100n).padStart(2, '0')}`
}

/** The demo's one custom mutation: the stock is held while its price is worked out, and its market is not. */
export function addRepriceStock(builder: Builder, types: TableTypes<{ stocks: typeof stocks }>): void {
  builder.mutationField('repriceStock', (t) =>
    t.field({
      type: types.stocks,
      nullable: false,
      description: "Moves a stock's price by its market's sentiment. It is a custom resolver.",
      args: { symbol: t.arg.string({ required: true }) },
      extensions: { repeatable: true },
      async resolve(_, { symbol }, { tx }) {
        const stock = await tx.get(stocks, { symbol }, { mode: 'WRITE', timeout: 3000 })
        const market = await tx.get(markets, { id: stock.marketId }, { mode: 'NONE' })
        return tx.update(stock, { price: fairPrice(stock.price, market.sentiment) })
      },
    }),
  )
}
