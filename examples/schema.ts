import { integer, numeric, pgTable, text } from 'drizzle-orm/pg-core'

export const markets = pgTable('markets', {
  id: integer('id').primaryKey().generatedByDefaultAsIdentity(),
  code: text('code').notNull().unique(),
  name: text('name').notNull(),
  sentiment: numeric('sentiment', { precision: 6, scale: 4 }).notNull().default('1'),
})

export const stocks = pgTable('stocks', {
  id: integer('id').primaryKey().generatedByDefaultAsIdentity(),
  symbol: text('symbol').notNull().unique(),
  price: numeric('price', { precision: 14, scale: 2 }).notNull(),
  marketId: integer('market_id')
    .notNull()
    .references(() => markets.id),
  lockVersion: integer('lock_version').notNull().default(0),
})
