-- The tables of TPC-C (clause 1.3), with whole words for names. The foreign keys are in keys.sql.

create table warehouses (
  id int primary key,
  name varchar(10) not null,
  street1 varchar(20) not null, street2 varchar(20) not null, city varchar(20) not null,
  state char(2) not null, zip char(9) not null,
  tax numeric(4, 4) not null,
  ytd numeric(12, 2) not null
);

create table districts (
  warehouse_id int, id int,
  name varchar(10) not null,
  street1 varchar(20) not null, street2 varchar(20) not null, city varchar(20) not null,
  state char(2) not null, zip char(9) not null,
  tax numeric(4, 4) not null,
  ytd numeric(12, 2) not null,
  next_order_id int not null,
  primary key (warehouse_id, id)
);

create table customers (
  warehouse_id int, district_id int, id int,
  first_name varchar(16) not null, middle_name char(2) not null, last_name varchar(16) not null,
  street1 varchar(20) not null, street2 varchar(20) not null, city varchar(20) not null,
  state char(2) not null, zip char(9) not null, phone char(16) not null,
  since timestamptz not null,
  credit char(2) not null,
  credit_limit numeric(12, 2) not null,
  discount numeric(4, 4) not null,
  balance numeric(12, 2) not null,
  ytd_payment numeric(12, 2) not null,
  payment_count int not null,
  delivery_count int not null,
  data varchar(500) not null,
  primary key (warehouse_id, district_id, id)
) with (fillfactor = 90);
create index on customers (warehouse_id, district_id, last_name, first_name);

-- The specification's HISTORY has no key. This has one, because Lockgate writes only to tables that do.
create table payments (
  id bigint generated always as identity,
  customer_warehouse_id int not null, customer_district_id int not null, customer_id int not null,
  warehouse_id int not null, district_id int not null,
  paid_at timestamptz not null,
  amount numeric(6, 2) not null,
  data varchar(24) not null,
  primary key (warehouse_id, id)
);

create table orders (
  warehouse_id int, district_id int, id int,
  customer_id int not null,
  entered_at timestamptz not null,
  carrier_id int,
  line_count int not null,
  all_local boolean not null,
  primary key (warehouse_id, district_id, id)
);
create index on orders (warehouse_id, district_id, customer_id, id);

create table new_orders (
  warehouse_id int, district_id int, order_id int,
  primary key (warehouse_id, district_id, order_id)
);

create table items (
  id int primary key,
  image_id int not null,
  name varchar(24) not null,
  price numeric(5, 2) not null,
  data varchar(50) not null
);

create table stocks (
  warehouse_id int, item_id int,
  quantity int not null,
  dist1 varchar(24) not null, dist2 varchar(24) not null, dist3 varchar(24) not null, dist4 varchar(24) not null,
  dist5 varchar(24) not null, dist6 varchar(24) not null, dist7 varchar(24) not null, dist8 varchar(24) not null,
  dist9 varchar(24) not null, dist10 varchar(24) not null,
  ytd int not null,
  order_count int not null,
  remote_count int not null,
  data varchar(50) not null,
  primary key (warehouse_id, item_id)
) with (fillfactor = 90);

create table order_lines (
  warehouse_id int, district_id int, order_id int, number int,
  item_id int not null,
  supply_warehouse_id int not null,
  delivered_at timestamptz,
  quantity int not null,
  amount numeric(6, 2) not null,
  dist_info varchar(24) not null,
  primary key (warehouse_id, district_id, order_id, number)
);
