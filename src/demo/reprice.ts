import type { Builder, TableTypes } from '../graphql/schema/builder.ts'
import { markets, stocks } from './schema.ts'

/** Multiplies two decimals exactly, and rounds to cents. A double would not do for money. */
function fairPrice(price: string, sentiment: string): string {
  const scaled = (decimal: string) => BigInt(decimal.replace('.', ''))
  const cents = (scaled(price) * scaled(sentiment) + 5000n) / 10_000n
  return `${cents / 100n}.${String(cents % 100n).padStart(2, '0')}`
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
