import { integer, pgTable, text } from 'drizzle-orm/pg-core'
import { setUp } from '../support/gateway.ts'

export const shelves = pgTable('shelves', { id: integer('id').primaryKey(), label: text('label').notNull() })

export const items = pgTable('items', {
  id: integer('id').primaryKey(),
  code: text('code').unique(),
  price: integer('price').notNull().default(10),
  shelfId: integer('shelf_id').default(1),
  lockVersion: integer('lock_version').notNull().default(0),
})

/** Two shelves, whose version is xmin, and items 1 to `count` on the first, each at price 10 and version 0. */
export const shop = (count = 3) => `
  create table shelves (id int primary key, label text not null);
  create table items (
    id int primary key, code text unique, price int not null default 10,
    shelf_id int default 1 references shelves on delete cascade, lock_version int not null default 0);
  insert into shelves values (1, 'top'), (2, 'bottom');
  insert into items (id, code) select n, 'c' || n from generate_series(1, ${count}) n;`

export const rivalWrite = (id) =>
  `update items set price = price + 100, lock_version = lock_version + 1 where id = ${id}`

export async function setUpShop({ count = 3, more = '', ...config } = {}) {
  const context = await setUp({ ddl: `${shop(count)}${more}`, ...config })
  const { sql, lockOn } = context.db
  return {
    ...context,
    /** A rival adds 100 to the price, raises the version and commits. */
    bump: (id) => sql.unsafe(rivalWrite(id)),
    item: async (id) => (await sql`select price, lock_version as version from items where id = ${id}`)[0],
    lockOnItem: (id) => lockOn(`items where id = ${id}`),
  }
}

/** The same, unless it would have to wait. True if it wrote. */
export async function bumpUnlessHeld(sql, id) {
  const { count } = await sql`
    update items set price = price + 100, lock_version = lock_version + 1
    where id = (select id from items where id = ${id} for no key update skip locked)`
  return count === 1
}

/** 'COMMITTED', or the code of the error that a transaction ended with. */
export const outcomeOf = (transaction) =>
  transaction.then(
    () => 'COMMITTED',
    (error) => error.code ?? Promise.reject(error),
  )

export const MIXED = {
  0: 'NONE',
  10: 'READ',
  15: 'OPTIMISTIC',
  20: 'WRITE',
  25: 'OPTIMISTIC_FORCE_INCREMENT',
  30: 'PESSIMISTIC_READ',
  40: 'PESSIMISTIC_WRITE',
  50: 'PESSIMISTIC_FORCE_INCREMENT',
}
