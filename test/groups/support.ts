import { migrate } from '../../src/database/idempotency-table.ts'
import { client, setUp } from '../support/gateway.ts'

export const BANK = `
  create table accounts (id int primary key, owner text not null unique, balance int not null, lock_version int not null default 0);
  insert into accounts select n, 'owner ' || n, 100 from generate_series(1, 8) n;
  create table notes (id int primary key, text text, account_id int references accounts);
  insert into notes values (1, 'first');`

export const TRANSFER = `mutation($from: Int!, $to: Int!, $amount: Int!, $timeout: Int) @lock(timeout: $timeout) {
  credit: updateAccount(by: {id: $to}, increment: {balance: $amount}) { balance }
  debit: updateAccount(by: {id: $from}, decrement: {balance: $amount}, require: {balance: {gte: $amount}}) { balance }
}`

export const pay = (from, to, amount = 1, headers = {}, timeout?) => [
  TRANSFER,
  { from, to, amount, timeout },
  headers,
]

/** Requests that are handed to a gateway in one turn of the event loop are waiting at the same moment. */
export function atOnce(gateway, requests) {
  const { send } = client(gateway.url, gateway.yoga.fetch)
  return requests.map((request) => {
    const [query, variables, headers, signal] = [request].flat()
    return send(query, variables, { 'lockgate-trace': '1', ...headers }, signal)
  })
}

export const attemptOf = (reply) => reply.extensions.trace.attempts.at(-1)

/** The size of a reply's group, or why it ran alone. */
export const company = (reply) => attemptOf(reply).groupSize ?? attemptOf(reply).alone

export async function setUpGroups({ ddl = '', ...config } = {}) {
  const { db, another } = await setUp({ ddl: BANK + ddl })
  await migrate(db.sql)
  const start = (changes = {}) => another({ groupCommit: true, playground: true, ...config, ...changes })
  const gateway = await start()
  return {
    db,
    gateway,
    start,
    together: (...requests) => Promise.all(atOnce(gateway, requests)),
    balances: async () =>
      (await db.sql`select balance from accounts order by id`).map(({ balance }) => balance),

    /** Holds up the commit of each write to accounts. The gateway does not know of the trigger that does so. */
    async holdCommits() {
      await db.sql.unsafe(`
        create function gate() returns trigger language plpgsql set lock_timeout = 0
          as $$ begin perform pg_advisory_xact_lock_shared(1); return null; end $$;
        create constraint trigger gate after update on accounts initially deferred for each row execute function gate()`)
      return db.rival('select pg_advisory_xact_lock(1)')
    },
  }
}
