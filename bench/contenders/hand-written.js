// What a careful team writes today: Yoga, Pothos and Drizzle, with one resolver for each write.
import { createServer } from 'node:http'
import SchemaBuilder from '@pothos/core'
import { eq, inArray, sql } from 'drizzle-orm'
import { integer, numeric, pgTable, text } from 'drizzle-orm/pg-core'
import { drizzle } from 'drizzle-orm/postgres-js'
import { createYoga } from 'graphql-yoga'
import postgres from 'postgres'

const accounts = pgTable('accounts', {
  id: integer().primaryKey(),
  balance: numeric(),
  lockVersion: integer('lock_version'),
})
const jobs = pgTable('jobs', { id: integer().primaryKey(), status: text(), worker: text() })
const markets = pgTable('markets', { id: integer().primaryKey(), code: text(), name: text() })
const stocks = pgTable('stocks', {
  id: integer().primaryKey(),
  symbol: text(),
  price: numeric(),
  marketId: integer('market_id'),
})

// The timeout is set once for each connection, which saves the transfer a round trip.
const db = drizzle(postgres(process.env.DATABASE_URL, { max: 20, connection: { lock_timeout: 3000 } }))
const given = sql.placeholder

const page = db
  .select({
    id: stocks.id,
    symbol: stocks.symbol,
    price: stocks.price,
    market: { code: markets.code, name: markets.name },
  })
  .from(stocks)
  .innerJoin(markets, eq(markets.id, stocks.marketId))
  .orderBy(stocks.id)
  .limit(100)
  .prepare('page')

const nextJob = db
  .select({ id: jobs.id })
  .from(jobs)
  .where(sql`${jobs.status} = 'queued'`)
  .orderBy(jobs.id)
  .limit(1)
  .for('no key update', { skipLocked: true })
const claim = db
  .update(jobs)
  .set({ status: 'running', worker: given('worker') })
  .where(eq(jobs.id, nextJob))
  .returning({ id: jobs.id })
  .prepare('claim')

function transfer({ from, to, amount }) {
  return db.transaction(async (tx) => {
    const held = await tx
      .select({ id: accounts.id, covered: sql`${accounts.balance} >= ${amount}` })
      .from(accounts)
      .where(inArray(accounts.id, [from, to]))
      .orderBy(accounts.id)
      .for('no key update')
      .prepare('lock')
      .execute()
    if (held.length < 2 || !held.find(({ id }) => id === from).covered) throw new Error('Not covered')
    const move = async (id, change) => {
      const [{ balance }] = await tx
        .update(accounts)
        .set({ balance: sql`${accounts.balance} + ${change}`, lockVersion: sql`${accounts.lockVersion} + 1` })
        .where(eq(accounts.id, id))
        .returning({ balance: accounts.balance })
        .prepare('move')
        .execute()
      return balance
    }
    return { debit: await move(from, `-${amount}`), credit: await move(to, amount) }
  })
}

const builder = new SchemaBuilder({})
const object = (name, fields) => builder.objectRef(name).implement({ fields })
const Market = object('Market', (t) => ({ code: t.exposeString('code'), name: t.exposeString('name') }))
const Stock = object('Stock', (t) => ({
  id: t.exposeInt('id'),
  symbol: t.exposeString('symbol'),
  price: t.exposeString('price'),
  market: t.expose('market', { type: Market }),
}))
const Transfer = object('Transfer', (t) => ({
  debit: t.exposeString('debit'),
  credit: t.exposeString('credit'),
}))

builder.queryType({ fields: (t) => ({ stocks: t.field({ type: [Stock], resolve: () => page.execute() }) }) })
builder.mutationType({
  fields: (t) => ({
    transfer: t.field({
      type: Transfer,
      args: { from: t.arg.int(), to: t.arg.int(), amount: t.arg.string() },
      resolve: (_, args) => transfer(args),
    }),
    claim: t.int({
      args: { worker: t.arg.string() },
      resolve: async (_, args) => (await claim.execute(args))[0]?.id,
    }),
  }),
})

const server = createServer(
  createYoga({ schema: builder.toSchema(), logging: false, cors: false, graphiql: false }),
)
server.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}/graphql`))
