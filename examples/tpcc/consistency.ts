import type { Sql } from 'postgres'

/** The specification's consistency conditions 1 to 4 (clause 3.3.2). Each query finds the places where one fails. */

const ofDistrict = (value: string, table: string) =>
  `(select ${value} from ${table} where warehouse_id = d.warehouse_id and district_id = d.id)`

const CONDITIONS = {
  "1: a warehouse's takings are those of its districts":
    'from warehouses w where ytd <> (select sum(ytd) from districts where warehouse_id = w.id)',
  "2: a district's next order follows its last order, and its last new order": `from districts d
    where next_order_id - 1 <> ${ofDistrict('max(id)', 'orders')} or next_order_id - 1 <> ${ofDistrict('max(order_id)', 'new_orders')}`,
  "3: a district's new orders have no gap": `from districts d
    where ${ofDistrict('max(order_id) - min(order_id) + 1 <> count(*)', 'new_orders')}`,
  "4: a district's orders have as many lines as they say": `from districts d
    where ${ofDistrict('sum(line_count)', 'orders')} <> ${ofDistrict('count(*)', 'order_lines')}`,
}

/** The conditions that do not hold. */
export async function inconsistencies(sql: Sql): Promise<string[]> {
  const broken: string[] = []
  for (const [condition, rows] of Object.entries(CONDITIONS))
    if ((await sql.unsafe(`select ${rows}`)).length > 0) broken.push(condition)
  return broken
}
