-- TPC-C as careful stored functions, for PostGraphile. They lock in one order, and return what the documents do.

create type placed_line as (name text, price numeric, brand text, stock int, amount numeric);
create type placed_order as (
  id int, entered_at timestamptz, warehouse_tax numeric, district_tax numeric,
  last_name text, credit text, discount numeric, total numeric, lines placed_line[]);

create function place_order(w int, d int, c int, item_ids int[], suppliers int[], quantities int[])
returns placed_order language plpgsql as $$
declare placed placed_order; line placed_line; item items; info text; original boolean; amounts numeric := 0;
begin
  update districts set next_order_id = next_order_id + 1 where warehouse_id = w and id = d
    returning next_order_id - 1, tax into strict placed.id, placed.district_tax;
  perform from stocks where (warehouse_id, item_id) in (select * from unnest(suppliers, item_ids))
    order by warehouse_id, item_id for no key update;
  select tax into strict placed.warehouse_tax from warehouses where id = w;
  select last_name, credit, discount into strict placed.last_name, placed.credit, placed.discount
    from customers where warehouse_id = w and district_id = d and id = c;
  insert into orders values (w, d, placed.id, c, now(), null, cardinality(item_ids), w = all(suppliers));
  insert into new_orders values (w, d, placed.id);
  for n in 1..cardinality(item_ids) loop
    select * into strict item from items where id = item_ids[n];
    update stocks set ytd = ytd + quantities[n], order_count = order_count + 1,
      quantity = quantity - quantities[n] + case when quantity - quantities[n] >= 10 then 0 else 91 end,
      remote_count = remote_count + (warehouse_id <> w)::int
      where warehouse_id = suppliers[n] and item_id = item.id
      returning quantity, data like '%ORIGINAL%', (array[dist1, dist2, dist3, dist4, dist5, dist6, dist7, dist8, dist9, dist10])[d]
      into strict line.stock, original, info;
    line := (item.name, item.price, case when original and item.data like '%ORIGINAL%' then 'B' else 'G' end,
      line.stock, quantities[n] * item.price);
    insert into order_lines values (w, d, placed.id, n, item.id, suppliers[n], null, quantities[n], line.amount, info);
    amounts := amounts + line.amount;
    placed.lines := placed.lines || line;
  end loop;
  placed.entered_at := now();
  placed.total := round(amounts * (1 - placed.discount) * (1 + placed.warehouse_tax + placed.district_tax), 2);
  return placed;
end $$;

create function middle_customer(w int, d int, name text) returns int stable language plpgsql as $$
declare ids int[];
begin
  select array_agg(id order by first_name) into ids from customers where warehouse_id = w and district_id = d and last_name = name;
  return ids[(cardinality(ids) + 1) / 2];
end $$;

create type receipt as (warehouse warehouses, district districts, customer customers, paid_at timestamptz);

create function pay(w int, d int, cw int, cd int, c int, name text, amount numeric) returns receipt language plpgsql as $$
declare house warehouses; area districts; payer customers;
begin
  c := coalesce(c, middle_customer(cw, cd, name));
  update customers set balance = balance - amount, ytd_payment = ytd_payment + amount, payment_count = payment_count + 1,
    data = case credit when 'BC' then left(concat_ws(' ', id, district_id, warehouse_id, d, w, amount, data), 500) else data end
    where warehouse_id = cw and district_id = cd and id = c returning * into strict payer;
  update districts set ytd = ytd + amount where warehouse_id = w and id = d returning * into strict area;
  update warehouses set ytd = ytd + amount where id = w returning * into strict house;
  insert into payments (customer_warehouse_id, customer_district_id, customer_id, warehouse_id, district_id, paid_at, amount, data)
    values (cw, cd, c, w, d, now(), amount, house.name || '    ' || area.name);
  payer.data := case payer.credit when 'BC' then left(payer.data, 200) else '' end;
  return (house, area, payer, now());
end $$;

create function find_customer(w int, d int, c int, name text) returns customers stable language plpgsql as $$
declare found_one customers;
begin
  c := coalesce(c, middle_customer(w, d, name));
  select * into strict found_one from customers where warehouse_id = w and district_id = d and id = c;
  return found_one;
end $$;

create function deliver(w int, carrier int) returns int[] language plpgsql as $$
declare delivered int[] := '{}'; o int; c int; amounts numeric;
begin
  for d in 1..10 loop
    delete from new_orders where (warehouse_id, district_id, order_id) = (
      select warehouse_id, district_id, order_id from new_orders where warehouse_id = w and district_id = d
      order by order_id limit 1 for update) returning order_id into o;
    delivered := delivered || o;
    continue when o is null;
    update orders set carrier_id = carrier where warehouse_id = w and district_id = d and id = o returning customer_id into strict c;
    with lines as (
      update order_lines set delivered_at = now() where warehouse_id = w and district_id = d and order_id = o returning amount)
    select sum(amount) into amounts from lines;
    update customers set balance = balance + amounts, delivery_count = delivery_count + 1
      where warehouse_id = w and district_id = d and id = c;
  end loop;
  return delivered;
end $$;

create function low_stock(w int, d int, threshold int) returns int stable language plpgsql as $$
declare next_id int;
begin
  select next_order_id into strict next_id from districts where warehouse_id = w and id = d;
  return (
    select count(distinct s.item_id) from order_lines l join stocks s on s.warehouse_id = w and s.item_id = l.item_id
    where l.warehouse_id = w and l.district_id = d and l.order_id between next_id - 20 and next_id - 1 and s.quantity < threshold);
end $$;
