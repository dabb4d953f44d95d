import { readFile } from 'node:fs/promises'
import type { Sql } from 'postgres'
import { DISTRICTS, lastNames, NAME_SHIFT, type Scale, SYLLABLES } from './scale.ts'

/** Makes the tables in an empty database, and fills them as clause 4.3.3 lays down. PostgreSQL draws the values. */

const between = (low: number, high: number) => `(${low} + floor(random() * ${high - low + 1})::int)`

function text(shortest: number, longest: number): string {
  const hashes = Array.from({ length: Math.ceil(longest / 32) }, () => 'md5(random()::text)')
  return `left(${hashes.join(' || ')}, ${between(shortest, longest)})`
}

const ADDRESS = `${text(10, 20)}, ${text(10, 20)}, ${text(10, 20)}, upper(${text(2, 2)}), ${between(1000, 9999)} || '11111'`
const TAX = `${between(0, 2000)} / 10000.0`
/** A tenth of items and stocks are brand goods. */
const BRAND = `overlay(${text(26, 50)} placing case when random() < 0.1 then 'ORIGINAL' else '' end from ${between(1, 18)})`

function rowsFor(scale: Scale): string {
  const { warehouses, items, customers } = scale
  const names = lastNames(scale)
  const nameNumber = `case when c <= ${names} then c - 1 else ((${between(0, 255)} | ${between(0, 999)}) + ${NAME_SHIFT.load}) % ${names} end`
  const syllable = (digit: string) => `('{${SYLLABLES}}'::text[])[${digit} % 10 + 1]`
  const delivered = Math.floor(customers * 0.7)
  return `
    insert into items
      select i, ${between(1, 10_000)}, ${text(14, 24)}, ${between(100, 10_000)} / 100.0, ${BRAND} from generate_series(1, ${items}) i;
    insert into warehouses
      select w, ${text(6, 10)}, ${ADDRESS}, ${TAX}, ${DISTRICTS * customers * 10} from generate_series(1, ${warehouses}) w;
    insert into stocks
      select w.id, i, ${between(10, 100)}, ${Array(DISTRICTS).fill(text(24, 24))}, 0, 0, 0, ${BRAND}
      from warehouses w, generate_series(1, ${items}) i order by 1, 2;
    insert into districts
      select w.id, d, ${text(6, 10)}, ${ADDRESS}, ${TAX}, ${customers * 10}, ${customers + 1}
      from warehouses w, generate_series(1, ${DISTRICTS}) d;
    insert into customers
      select w, d, c, ${text(8, 16)}, 'OE', ${['n / 100', 'n / 10', 'n'].map(syllable).join(' || ')},
        ${ADDRESS}, ${between(1e7, 1e8 - 1)}::text || ${between(1e7, 1e8 - 1)}, now(),
        case when random() < 0.1 then 'BC' else 'GC' end, 50000, ${between(0, 5000)} / 10000.0, -10, 10, 1, 0, ${text(300, 500)}
      from (select warehouse_id, id, c, ${nameNumber} from districts, generate_series(1, ${customers}) c order by 1, 2, 3)
        as drawn(w, d, c, n);
    insert into payments (customer_warehouse_id, customer_district_id, customer_id, warehouse_id, district_id, paid_at, amount, data)
      select warehouse_id, district_id, id, warehouse_id, district_id, now(), 10, ${text(12, 24)} from customers;
    insert into orders
      select w, d, o, c, now(), case when o <= ${delivered} then ${between(1, 10)} end, ${between(5, 15)}, true
      from (select warehouse_id, district_id, row_number() over (partition by warehouse_id, district_id order by random()), id
        from customers) as shuffled(w, d, o, c);
    insert into new_orders select warehouse_id, district_id, id from orders where carrier_id is null;
    insert into order_lines
      select warehouse_id, district_id, id, n, ${between(1, items)}, warehouse_id, case when carrier_id is not null then entered_at end,
        5, case when carrier_id is null then ${between(1, 999_999)} / 100.0 else 0 end, ${text(24, 24)}
      from orders, generate_series(1, line_count) n`
}

/** On a Citus coordinator, it distributes the tables by warehouse. */
export async function load(sql: Sql, scale: Scale): Promise<{ onCitus: boolean }> {
  const run = async (name: string) => sql.unsafe(await readFile(new URL(name, import.meta.url), 'utf8'))
  const onCitus = (await sql`select from pg_extension where extname = 'citus'`).length > 0
  await run('schema.sql')
  await sql.unsafe(rowsFor(scale))
  await run(onCitus ? 'citus/distribute.sql' : 'remote-keys.sql')
  await run('keys.sql')
  await sql.unsafe('vacuum analyze')
  return { onCitus }
}
