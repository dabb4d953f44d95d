import type { Example } from './example.ts'

/** These behave alike under every manager. The playground opens on the first. */
export const ROW_EXAMPLES: Example[] = [
  {
    group: 'Writing',
    title: 'A transfer',
    expect:
      'Both writes commit or neither does. Under every manager a write locks its row, and require is tested on the locked row, so no race can overdraw it.',
    query: `mutation Transfer($amount: Decimal!) @lock(timeout: 3000) {
      debit: updateAccount(by: {id: 1}, decrement: {balance: $amount}, require: {balance: {gte: $amount}}) { owner balance }
      credit: updateAccount(by: {id: 2}, increment: {balance: $amount}) { owner balance }
    }`,
    variables: { amount: '25.00' },
  },
  {
    group: 'Writing',
    title: 'All or nothing',
    expect: 'The debit gets CONDITION_FAILED, and the credit before it is rolled back.',
    query: `mutation Overdraw {
      credit: updateAccount(by: {id: 2}, increment: {balance: "1000000"}) { balance }
      debit: updateAccount(by: {id: 1}, decrement: {balance: "1000000"}, require: {balance: {gte: "1000000"}}) { balance }
    }`,
  },
  {
    group: 'Writing',
    title: 'A stale edit form',
    expect:
      'The row is not at this version, so under every manager the save gets VERSION_CONFLICT. Put the currentVersion of the error in the variables, and it commits.',
    query: `mutation Save($version: RowVersion!) {
      updateStock(by: {symbol: "BOLT"}, set: {price: "44.00"}, expectVersion: $version) { price _version }
    }`,
    variables: { version: '999999' },
  },
  {
    group: 'Writing',
    title: 'Insert or update',
    expect: 'The first run creates the account, and each later one adds 5 to it.',
    query: `mutation Upsert {
      upsertAccount(by: {owner: "petty cash"}, create: {owner: "petty cash", balance: "5"}, increment: {balance: "5"}) { id balance }
    }`,
  },
  {
    group: 'Writing',
    title: 'Many rows, or none',
    expect:
      'Raises both prices. If the filter matched more or fewer than two rows, nothing would be written.',
    query: `mutation Bulk {
      updateStocks(where: {symbol: {in: ["DOCK", "EDDY"]}}, increment: {price: "0.10"}, expectCount: 2) { symbol price }
    }`,
  },
  {
    group: 'Writing',
    title: 'Use one result in the next field',
    expect: 'Creates a job, hands its id on with @export, and deletes it again. The 0 is only a placeholder.',
    query: `mutation Export($id: Int! = 0) {
      createJob(input: {task: "try export", payload: {pages: 2}}) { id @export(as: "id") }
      deleteJob(by: {id: $id}) { id task payload }
    }`,
  },
  {
    group: 'Reading',
    title: 'Filter, order and page',
    expect:
      'The two dearest stocks from 10 up. Pass endCursor as after for the next page. A query never locks.',
    query: `query Page($after: String) {
      stocks(where: {price: {gte: "10"}}, orderBy: [{price: DESC}], first: 2, after: $after) {
        totalCount nodes { symbol price _version } pageInfo { hasNextPage endCursor }
      }
    }`,
    variables: { after: null },
  },
  {
    group: 'Reading',
    title: 'Relations',
    expect: 'A stock, its market and the stocks of that market. Each relation costs one statement.',
    query: `query Relations { stock(by: {symbol: "ACME"}) { price market { name stocks { nodes { symbol } } } } }`,
  },
]
