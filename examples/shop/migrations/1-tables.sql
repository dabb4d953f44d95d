-- migrations/1-tables.sql
create table products (
  id int generated always as identity primary key,
  name text not null,
  price numeric(8, 2) not null,
  stock int not null
);

create table orders (
  id int generated always as identity primary key,
  customer text not null,
  product_id int not null references products,
  price numeric(8, 2) not null
);

insert into products (name, price, stock) values ('Rope', 12.50, 20), ('Brass lantern', 80.00, 1);
