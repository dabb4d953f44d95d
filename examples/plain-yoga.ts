import { createSchema, createYoga } from 'graphql-yoga'
import { type Transaction, useLocking } from 'lockgate'
import { stocks } from './schema.ts'

const schema = createSchema<{ tx: Transaction }>({
  typeDefs: `
    type Query { price(symbol: String!): String }
    type Mutation { setPrice(symbol: String!, price: String!): String! }`,
  resolvers: {
    Query: {
      price: async (_, { symbol }, { tx }) => (await tx.find(stocks, { symbol }))?.price,
    },
    Mutation: {
      async setPrice(_, { symbol, price }, { tx }) {
        const stock = await tx.get(stocks, { symbol })
        return (await tx.update(stock, { price })).price
      },
    },
  },
})

const yoga = createYoga({
  schema,
  plugins: [useLocking({ databaseUrl: process.env.DATABASE_URL, lockManager: 'pessimistic' })],
})

/** Calls the server in this process. `createServer(yoga).listen(4000)` would put it on a port. */
async function send(query: string): Promise<void> {
  const response = await yoga.fetch('http://localhost/graphql', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ query }),
  })
  console.log(await response.text())
}

try {
  await send('mutation { setPrice(symbol: "DOCK", price: "251") @lock(timeout: 1000) }')
  // The second field fails, so the first is rolled back.
  await send('mutation { a: setPrice(symbol: "DOCK", price: "1") b: setPrice(symbol: "NONE", price: "1") }')
  await send('{ price(symbol: "DOCK") }')
} finally {
  await yoga.dispose()
}
