import type { Example } from './example.ts'

/** The recipes that need expressions, fitted to the demo's tables. They behave alike under every manager. */
export const LANGUAGE_EXAMPLES: Example[] = [
  {
    group: 'Expressions',
    title: 'A basket',
    expect:
      'For each item, charges an account the price of some shares and queues a job. With too little money, it is CONDITION_FAILED and nothing is bought.',
    query: `mutation Basket($items: JSON!, $symbol: String! = "", $shares: Int! = 0, $cost: Decimal! = 0) {
      each(of: $items, as: ["symbol", "shares"]) {
        stock(by: {symbol: $symbol}) @check(that: "$shares > 0") { _computed { cost: decimal(of: "price * $shares") @export(as: "cost") } }
        updateAccount(by: {owner: "research"}, decrement: {balance: $cost}) @check(that: "balance >= 0", message: "Too little money.") { balance }
        createJob(compute: {task: "concat('buy ', $shares, ' ', $symbol)"}) @redact { id }
      }
    }`,
    variables: {
      items: [
        { symbol: 'EDDY', shares: 3 },
        { symbol: 'CRANE', shares: 1 },
      ],
    },
  },
  {
    group: 'Expressions',
    title: 'A booking with no overlap',
    expect:
      'Books an hour of maintenance, as a job. Each booking locks the market first, so a second run, or any that overlaps, gets CONDITION_FAILED.',
    query: `mutation Book($from: DateTime!, $until: DateTime!) @check(that: "$from < $until") {
      updateMarket(by: {code: "NORTH"}, compute: {name: "name"}) @redact { id }
      jobs(where: {_expr: "(payload ->> 'during')::tstzrange && tstzrange($from, $until)"}) @redact {
        totalCount @check(that: "this = 0", message: "That time is taken.")
      }
      createJob(input: {task: "maintain NORTH"}, compute: {payload: "jsonb_build_object('during', tstzrange($from, $until))"}) { payload }
    }`,
    variables: { from: '2030-01-31T09:00:00Z', until: '2030-01-31T10:00:00Z' },
  },
  {
    group: 'Expressions',
    title: 'A lease that expires',
    expect: 'Takes a job for ten seconds. Until those are over, another worker gets CONDITION_FAILED.',
    query: `mutation Lease($worker: String!) {
      updateJob(
        by: {id: 20}
        require: {_expr: "worker is null or worker = $worker or (payload ->> 'until')::timestamptz < now()"}
        set: {worker: $worker}
        compute: {payload: "payload || jsonb_build_object('until', now() + interval '10 seconds')"}
      ) { worker payload }
    }`,
    variables: { worker: 'worker-1' },
  },
  {
    group: 'Expressions',
    title: 'Filter, order and sum through relations',
    expect:
      'The markets that have a stock under 20, with totals, and the stocks by the name of their market.',
    query: `query Totals {
      markets(where: {stocks: {some: {price: {lt: "20"}}}}) { nodes { code stocks { aggregate { count sum { price } } } } }
      stocks(orderBy: [{market: {name: DESC}}, {price: ASC}]) { nodes { symbol } }
    }`,
  },
]
