import { sql } from 'drizzle-orm'
import { check, index, integer, jsonb, numeric, pgEnum, pgTable, text, timestamp } from 'drizzle-orm/pg-core'

const id = () => integer('id').primaryKey().generatedByDefaultAsIdentity()
const lockVersion = () => integer('lock_version').notNull().default(0)

/** Has no version column, so its version is PostgreSQL's `xmin`. */
export const markets = pgTable('markets', {
  id: id(),
  code: text('code').notNull().unique(),
  name: text('name').notNull(),
  sentiment: numeric('sentiment', { precision: 6, scale: 4 }).notNull().default('1'),
})

export const stocks = pgTable(
  'stocks',
  {
    id: id(),
    symbol: text('symbol').notNull().unique(),
    price: numeric('price', { precision: 14, scale: 2 }).notNull(),
    marketId: integer('market_id')
      .notNull()
      .references(() => markets.id),
    lockVersion: lockVersion(),
  },
  (table) => [index().on(table.marketId), check('stocks_price_check', sql`${table.price} >= 0`)],
)

export const accounts = pgTable('accounts', {
  id: id(),
  owner: text('owner').notNull().unique(),
  balance: numeric('balance', { precision: 14, scale: 2 }).notNull().default('0'),
  lockVersion: lockVersion(),
})

export const jobStatus = pgEnum('job_status', ['queued', 'running', 'done'])

export const jobs = pgTable(
  'jobs',
  {
    id: id(),
    task: text('task').notNull(),
    payload: jsonb('payload'),
    status: jobStatus('status').notNull().default('queued'),
    worker: text('worker'),
    createdAt: timestamp('created_at', { withTimezone: true, mode: 'string' }).notNull().defaultNow(),
  },
  (table) => [index().on(table.status, table.id)],
)
