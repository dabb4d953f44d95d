import { expect } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { addRepriceStock } from '../../src/demo/reprice.ts'
import { until } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'
import { expectText, MANAGERS, test, visit } from './browser.ts'

/** Runs each example in turn, and returns the error codes by title. Each code must be one that it foretold. */
async function runAll(ui) {
  const codes = {}
  const examples = await ui.page.locator('.lg-example').all()
  for (const example of examples) {
    const [title, sentence] = (await example.innerText()).split('\n')
    await ui.type('query', '')
    await example.dispatchEvent('click')
    await until(() => ui.text('query'))
    const { errors, data, extensions } = await ui.run()
    if (errors) {
      codes[title] = errors[0].extensions.code
      expect(sentence, errors[0].message).toContain(codes[title])
    }
    const level = /reports? (\w+)/.exec(sentence)?.[1]
    if (level) expect(Object.values(data).at(-1)._lockMode, title).toBe(level)
    if (extensions?.transaction?.status === 'OPEN') await ui.end('Roll back')
  }
  return { count: examples.length, codes }
}

for (const lockManager of MANAGERS) {
  test(`under ${lockManager}, each of the demo's examples does what it says`, async () => {
    const { db, another } = await setUp({ lockManager })
    await migrate(db.sql)
    const gateway = await another({ extend: addRepriceStock })
    const ui = await visit(gateway.url)
    expect((await ui.run()).data.debit).toEqual({ owner: 'operations', balance: '975.00' })
    expect(await runAll(ui)).toEqual({
      count: 25,
      codes: {
        'All or nothing': 'CONDITION_FAILED',
        'A stale edit form': 'VERSION_CONFLICT',
        'Only mutations lock': 'TRANSACTION_REQUIRED',
      },
    })
  })
}

test("the demo's named operations are listed, and run even where nothing else may", async () => {
  const { gateway } = await setUp({ operations: 'operations', onlyOperations: true })
  const ui = await visit(gateway.url)
  expect(await ui.page.locator('.lg-example strong').allInnerTexts()).toEqual([
    'MyAccount',
    'Prices',
    'Transfer',
  ])
  expect(await runAll(ui)).toEqual({ count: 3, codes: {} })
})

test('the editor flags a variable that is not used, and not one that an expression uses', async () => {
  const { gateway } = await setUp()
  const ui = await visit(gateway.url)
  await ui.type(
    'query',
    'query($least: Decimal, $idle: Int) { stocks(where: {_expr: "price > $least"}) { totalCount } }',
  )
  const flagged = () => ui.page.locator('.graphiql-query-editor .CodeMirror-lint-mark').allInnerTexts()
  await expect.poll(async () => (await flagged()).join(''), { timeout: 20_000 }).toBe('$idle:')
})

const SHOP = `
  create table "Orders" (id bigint primary key, customer text not null, placed timestamptz not null, extra jsonb);
  create table order_lines (
    order_id bigint references "Orders", line_no int, item text not null, price numeric(8, 2) not null,
    primary key (order_id, line_no));
  create table archive (id int primary key, amount int, order_id bigint references "Orders");
  create view totals as select order_id, sum(price) from order_lines group by 1;
  insert into "Orders" values (9007199254740993, 'customer-1', now(), '{}');
  insert into order_lines values (9007199254740993, 1, 'rope', 2.50)`

test('on another schema the examples are made from its tables, and keep nothing by themselves', async () => {
  const { gateway, db } = await setUp({ ddl: SHOP, lockManager: 'pessimistic' })
  const rows = () => db.sql`select l.xmin, l.*, o.xmin as order_xmin from order_lines l, "Orders" o`
  const before = await rows()
  const ui = await visit(gateway.url)
  expect((await ui.run()).data.orderLines.nodes).toMatchObject([{ item: 'rope' }])
  expect(ui.requests.filter((request) => /"query":"mutation/.test(request.postData() ?? ''))).toEqual([])
  expect(await runAll(ui)).toEqual({
    count: 16,
    codes: { 'Insert a row': 'CONSTRAINT_VIOLATION', 'Safe to repeat': 'BAD_USER_INPUT' },
  })

  const pick = async (table) => {
    await ui.page.locator('.lg-picker select').selectOption(table)
    await expectText(ui.page.locator('.lg-example').first(), `rows of ${table}.`)
  }
  await pick('totals')
  expect(await runAll(ui)).toEqual({ count: 3, codes: {} })
  await pick('archive')
  expect(await runAll(ui)).toEqual({ count: 4, codes: {} })

  await pick('Orders')
  const race = await ui.panel('Race')
  for (let step = 0; step < 4; step++) await ui.button('Next step').click()
  await expectText(race.getByLabel('Final row'), '9007199254740993')
  await expectText(race.getByLabel('Timeline'), 'waits for the row')
  expect(await rows()).toEqual(before)
})
