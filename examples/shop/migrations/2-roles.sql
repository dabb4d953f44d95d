-- migrations/2-roles.sql
create role visitor;
create role customer;
create role shop;

grant select on products to visitor, customer;
grant select on orders to customer;
grant select, update (stock) on products to shop;
grant select, insert on orders to shop;

alter table orders enable row level security;
create policy own on orders to customer, shop
  using (customer = current_setting('request.jwt.claims')::json ->> 'sub');
