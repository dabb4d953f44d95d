import assert from 'node:assert/strict'
import { tpcc } from './tpcc.js'

const BALANCE = 1_000_000

/** Transfers among the first `rows` of 10,000 accounts. */
function transfers(rows) {
  return {
    operation: 'transfer',
    variables() {
      const from = Math.floor(Math.random() * rows)
      const to = (from + 1 + Math.floor(Math.random() * (rows - 1))) % rows
      return { from: from + 1, to: to + 1, amount: '1.00' }
    },
    script: `\\set from random(0, ${rows - 1})
      \\set to (:from + random(1, ${rows - 1})) % ${rows}
      select * from transfer(:from + 1, :to + 1, 1.00)`,
    reset: (sql) =>
      sql.unsafe(
        `truncate accounts; insert into accounts select n, ${BALANCE} from generate_series(1, 10000) n; analyze accounts`,
      ),
    async check(sql, successes) {
      const [{ money, writes }] =
        await sql`select sum(balance) as money, sum(lock_version) as writes from accounts`
      assert.equal(Number(money), BALANCE * 10_000, 'Money was not conserved.')
      assert.equal(writes / 2, successes, 'Commits differ from successes.')
    },
  }
}

/** Transfers between two accounts of one shard, or of two workers. */
function shardedTransfers(across) {
  const { reset, ...rest } = transfers(10_000)
  const pick = (all) => all[Math.floor(Math.random() * all.length)]
  let shards
  return {
    ...rest,
    script: undefined,
    async reset(sql) {
      await reset(sql)
      shards = await sql`select groupid as worker, json_agg(id) as ids from generate_series(1, 10000) as id
        join pg_dist_placement on shardid = get_shard_id_for_distribution_column('accounts', id) group by shardid, groupid`
    },
    variables() {
      const own = pick(shards)
      const other = across ? pick(shards.filter(({ worker }) => worker !== own.worker)) : own
      const [from, to] = [pick(own.ids), pick(other.ids)]
      return from === to ? this.variables() : { from, to, amount: '1.00' }
    },
  }
}

/** Each seat is asked for twice, so half the requests fail their guard. Every sale updates the one show. */
function seatSale() {
  let asked = 0
  return {
    operation: 'sell',
    next: () => ({ operation: 'sell', variables: { seat: 1 + Math.floor(asked++ / 2) }, fails: 'may' }),
    async reset(sql, seconds) {
      asked = 0
      await sql.unsafe(`truncate shows, seats, tickets; insert into shows values (1);
        insert into seats select generate_series(1, ${seconds * 10_000}); analyze shows, seats`)
    },
    async check(sql, replies) {
      const counts =
        await sql`select (select sold from shows), (select count(holder)::int from seats), (select count(*)::int from tickets)`.values()
      assert.deepEqual(
        counts[0],
        Array(3).fill(Math.ceil(replies / 2)),
        'A seat was sold twice, or not at all.',
      )
    },
  }
}

export const WORKLOADS = {
  spread: { title: 'transfer, 10,000 rows', ...transfers(10_000) },
  hot: { title: 'transfer, 4 rows', ...transfers(4) },
  'spread-far': { title: 'transfer, 10,000 rows, +1 ms each way', ...transfers(10_000), delayed: true },
  'hot-far': { title: 'transfer, 4 rows, +1 ms each way', ...transfers(4), delayed: true },
  'spread-standby': { title: 'transfer, 10,000 rows, standby', ...transfers(10_000), server: 'standby' },
  'hot-standby': { title: 'transfer, 4 rows, standby', ...transfers(4), server: 'standby' },
  'seats-standby': { title: 'seat sale, half refused, standby', ...seatSale(), server: 'standby' },
  'citus-none': { title: 'transfer, one server', ...transfers(10_000), server: 'beside Citus' },
  'citus-within': { title: 'transfer, Citus, within a shard', ...shardedTransfers(false), server: 'Citus' },
  'citus-across': { title: 'transfer, Citus, across workers', ...shardedTransfers(true), server: 'Citus' },
  unseen: { title: 'transfer, a new document each time', ...transfers(10_000), unseen: true },
  claim: {
    title: 'job claim',
    operation: 'claim',
    variables: () => ({ worker: 'w' }),
    script: "select claim('w')",
    reset: (sql, seconds) =>
      sql.unsafe(
        `truncate jobs; insert into jobs select generate_series(1, ${seconds * 25_000}); analyze jobs`,
      ),
    async check(sql, successes) {
      const [{ count }] = await sql`select count(*)::int from jobs where status = 'running'`
      assert.equal(count, successes, 'Claimed jobs differ from successes.')
    },
  },
  page: {
    title: 'page of 100 rows with a relation',
    operation: 'page',
    readOnly: true,
    variables: () => ({}),
    script:
      'select s.id, symbol, price, code, name from stocks s join markets m on m.id = market_id order by s.id limit 100',
  },
  'tpcc-1': tpcc(1),
  'tpcc-4': tpcc(4),
}
