import { expect, test } from 'vitest'
import { inconsistencies } from '../../examples/tpcc/consistency.ts'
import { load } from '../../examples/tpcc/load.ts'
import { OPERATIONS, OPERATIONS_ON_CITUS, Terminal } from '../../examples/tpcc/terminal.ts'
import { createDatabase, onCitus } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'
import { randomStream } from '../torture/random.ts'

const SCALE = { warehouses: 2, items: 200, customers: 30 }

async function setUpTpcc(config = {}) {
  const { db, another } = await setUp({ ddl: 'create table placeholder (id int)' })
  await load(db.sql, SCALE)
  const operations = onCitus ? OPERATIONS_ON_CITUS : OPERATIONS
  const gateway = await another(config)
  const run = (name, variables) => gateway.send(operations[name], variables, { 'lockgate-trace': '1' })
  return { sql: db.sql, run, gateway }
}

/** On Citus, a statement that needs the answer of another takes a round trip. */
const ONE_TRIP = onCitus ? expect.any(Number) : 1
const tripsOf = ({ extensions }) => extensions.trace.attempts.map(({ roundTrips }) => roundTrips)

test.each(['version', 'pessimistic'])(
  'under %s, a concurrent mix leaves the database consistent',
  async (lockManager) => {
    const { sql, run, gateway } = await setUpTpcc({ lockManager })
    const failures = new Set()
    gateway.engine.events.on('ended', (_, code) => failures.add(code))
    const draw = randomStream(1, 'terminal')
    const terminal = new Terminal(SCALE, () => draw(2 ** 32) / 2 ** 32)
    const inputs = Array.from({ length: 600 }, () => terminal.next())
    const queue = inputs.values()
    const work = async () => {
      for (const { name, variables, mistyped } of queue) {
        const reply = await run(name, variables)
        expect(reply.code, JSON.stringify(reply.errors)).toBe(mistyped ? 'NOT_FOUND' : undefined)
      }
    }
    await Promise.all(Array.from({ length: 10 }, work))
    expect(await inconsistencies(sql)).toEqual([])
    // A customer who is found by name may change before being written, which a retry gets past.
    expect(failures).not.toContain('DEADLOCK')

    const done = (name) => inputs.filter((input) => input.name === name && !input.mistyped)
    const ordered = done('newOrder').flatMap(({ variables }) => variables.quantities)
    expect(inputs.filter(({ mistyped }) => mistyped)).not.toEqual([])
    expect(
      await sql`select (select count(*) - 600 from orders)::int as orders, (select count(*) - 600 from payments)::int as payments,
      (select sum(ytd) from stocks)::int as ordered,
      (select sum(balance + ytd_payment) from customers) - (select sum(amount) from order_lines where delivered_at is not null) as unbilled`,
    ).toEqual([
      {
        orders: done('newOrder').length,
        payments: done('payment').length,
        ordered: ordered.reduce((a, b) => a + b),
        unbilled: '0.00',
      },
    ])
  },
)

test('each consistency condition notices its own fault', async ({ onTestFinished }) => {
  const { sql, drop } = await createDatabase('')
  onTestFinished(drop)
  await load(sql, SCALE)
  const faults = [
    'update warehouses set ytd = 0',
    'update districts set next_order_id = 99',
    'delete from new_orders where order_id = 25',
    'delete from order_lines where number = 5',
  ]
  for (const [index, fault] of faults.entries()) {
    expect(await inconsistencies(sql)).toHaveLength(index)
    await sql.unsafe(fault)
  }
  expect(await inconsistencies(sql)).toHaveLength(4)
})

test('New-Order follows the stock rule, counts remote lines and gives the total, in one round trip', async () => {
  const { sql, run } = await setUpTpcc()
  await sql.unsafe(`update items set price = id, name = id, data = case id when 1 then 'ORIGINAL' else '' end;
    update stocks set quantity = 20, data = 'an ORIGINAL', dist3 = 'third'; update warehouses set tax = 0.1;
    update districts set tax = 0.15; update customers set discount = 0.5`)
  const order = {
    warehouse: 1,
    district: 3,
    customer: 7,
    items: [1, 2, 1, 2],
    suppliers: [1, 2, 1, 1],
    quantities: [10, 3, 1, 4],
  }
  const reply = await run('newOrder', order)
  const line = (quantity, item, brand, amount) => ({
    stock: { quantity, _computed: { name: String(item), price: `${item}.00`, brand } },
    line: { amount },
  })
  expect([reply.data, tripsOf(reply)]).toMatchObject([
    {
      district: { tax: '0.1500', _computed: { warehouseTax: '0.1000' } },
      order: { id: 31, lineCount: 4, customer: { discount: '0.5000' } },
      lines: [
        line(10, 1, 'B', '10.00'),
        line(17, 2, 'G', '6.00'),
        line(100, 1, 'B', '1.00'),
        line(16, 2, 'G', '8.00'),
      ],
      _computed: { total: '15.63' },
    },
    [ONE_TRIP],
  ])
  expect(
    await sql`select warehouse_id, item_id, ytd, order_count, remote_count from stocks where ytd > 0 order by 1, 2`.values(),
  ).toEqual([
    [1, 1, 11, 2, 0],
    [1, 2, 4, 1, 0],
    [2, 2, 3, 1, 1],
  ])
  expect(
    await sql`select distinct all_local, dist_info from orders join order_lines using (warehouse_id) where id = 31 and order_id = 31`.values(),
  ).toEqual([[false, 'third']])
})

test('Payment takes the middle customer of a name, and notes it for one with bad credit, in one round trip', async () => {
  const { sql, run } = await setUpTpcc()
  await sql.unsafe(`update customers set last_name = case when id <= 4 then 'FOUR' when id <= 7 then 'THREE' else 'MANY' end,
    first_name = 100 - id, credit = case id when 3 then 'BC' else 'GC' end, data = repeat('x', 500);
    update warehouses set name = 'W'; update districts set name = 'D'`)
  const pay = (customer, lastName) =>
    run('payment', {
      warehouse: 1,
      district: 2,
      customerWarehouse: 2,
      customerDistrict: 5,
      customer,
      lastName,
      amount: '12.34',
    })
  const replies = [await pay(null, 'FOUR'), await pay(null, 'THREE'), await pay(9, null)]
  expect(
    replies.map(({ data: { customer } }) => [customer.id, customer.balance, customer._computed.data]),
  ).toEqual([
    [3, '-22.34', '3 5 2 2 1 12.34 '.padEnd(200, 'x')],
    [6, '-22.34', null],
    [9, '-22.34', null],
  ])
  expect(replies.flatMap(tripsOf)).toEqual(Array(3).fill(ONE_TRIP))
  expect(await sql`select customer_id, data from payments where amount = 12.34 order by id`.values()).toEqual(
    [3, 6, 9].map((id) => [id, 'W    D']),
  )
  for (const reply of [await pay(null, 'NOBODY'), await pay(null, null)])
    expect(reply.code).toBe('CONDITION_FAILED')
})

test("Delivery takes each district's oldest order, and passes over districts that have none", async () => {
  const { sql, run } = await setUpTpcc()
  await sql`delete from new_orders where district_id > 3 or district_id = 2 or (district_id = 3 and order_id < 30)`
  const deliver = async () =>
    (await run('delivery', { warehouse: 1, carrier: 11 })).data.delivered.map(({ order }) => [
      order.districtId,
      order.id,
    ])
  expect([await deliver(), await deliver()]).toEqual([
    [
      [1, 22],
      [3, 30],
    ],
    [[1, 23]],
  ])
  expect(
    await sql`select c.balance + 10 = sum(l.amount) and c.delivery_count = 1 and bool_and(l.delivered_at is not null) as billed
      from orders o join customers c on (c.warehouse_id, c.district_id, c.id) = (o.warehouse_id, o.district_id, o.customer_id)
      join order_lines l on (l.warehouse_id, l.district_id, l.order_id) = (o.warehouse_id, o.district_id, o.id)
      where carrier_id = 11 group by c.warehouse_id, c.district_id, c.id`,
  ).toEqual(Array(3).fill({ billed: true }))
  await sql`delete from new_orders`
  expect(await deliver()).toEqual([])
})

test("Order-Status gives a customer's latest order, and Stock-Level what the specification's own query gives", async () => {
  const { sql, run } = await setUpTpcc()
  await run('newOrder', {
    warehouse: 1,
    district: 3,
    customer: 7,
    items: [5, 6],
    suppliers: [1, 2],
    quantities: [1, 2],
  })
  const { chosen } = (await run('orderStatus', { warehouse: 1, district: 3, customer: 7, lastName: null }))
    .data
  expect(chosen.nodes).toMatchObject([
    { id: 7, orders: { nodes: [{ id: 31, orderLines: { nodes: [{ itemId: 5 }, { itemId: 6 }] } }] } },
  ])

  await sql`update stocks set quantity = 10 where item_id = 6`
  const [{ count }] =
    await sql`select count(distinct s.item_id)::int from order_lines l join stocks s using (warehouse_id, item_id)
    where warehouse_id = 1 and district_id = 3 and order_id >= 12 and s.quantity < 20`
  expect((await run('stockLevel', { warehouse: 1, district: 3, threshold: 20 })).data).toEqual({
    lowStock: { totalCount: count },
  })
})
