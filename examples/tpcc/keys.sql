-- The specification's foreign keys, from which Lockgate makes relations. They are quicker to add after the load.

alter table districts add foreign key (warehouse_id) references warehouses;
alter table customers add foreign key (warehouse_id, district_id) references districts;
alter table payments
  add foreign key (customer_warehouse_id, customer_district_id, customer_id) references customers,
  add foreign key (warehouse_id, district_id) references districts;
alter table orders add foreign key (warehouse_id, district_id, customer_id) references customers;
alter table new_orders add foreign key (warehouse_id, district_id, order_id) references orders;
alter table stocks add foreign key (warehouse_id) references warehouses, add foreign key (item_id) references items;
alter table order_lines
  add foreign key (warehouse_id, district_id, order_id) references orders,
  add foreign key (supply_warehouse_id, item_id) references stocks;
