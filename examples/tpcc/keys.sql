-- The specification's foreign keys, from which Lockgate makes relations. They are quicker to add after the load.

-- Citus needs this in order to add several in one transaction. Without Citus it does nothing.
set local citus.multi_shard_modify_mode = sequential;

alter table districts add foreign key (warehouse_id) references warehouses;
alter table customers add foreign key (warehouse_id, district_id) references districts;
alter table payments add foreign key (warehouse_id, district_id) references districts;
alter table orders add foreign key (warehouse_id, district_id, customer_id) references customers;
alter table new_orders add foreign key (warehouse_id, district_id, order_id) references orders;
alter table stocks add foreign key (warehouse_id) references warehouses;
alter table stocks add foreign key (item_id) references items;
alter table order_lines add foreign key (warehouse_id, district_id, order_id) references orders;
