-- The two foreign keys that may lead to another warehouse. Citus cannot enforce those, so there they are left out.

alter table payments add foreign key (customer_warehouse_id, customer_district_id, customer_id) references customers;
alter table order_lines add foreign key (supply_warehouse_id, item_id) references stocks;
