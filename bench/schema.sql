create table accounts (
  id int primary key,
  balance numeric(14, 2) not null,
  lock_version int not null default 0
) with (fillfactor = 80);

create table jobs (id int primary key, status text not null default 'queued', worker text);
create index on jobs (id) where status = 'queued';

create table markets (id int primary key, code text not null, name text not null);
create table stocks (
  id int primary key,
  symbol text not null,
  price numeric(14, 2) not null,
  market_id int not null references markets
);
create index on stocks (market_id);
insert into markets select n, 'M' || n, 'Market ' || n from generate_series(1, 20) n;
insert into stocks select n, 'S' || n, n / 7.0, 1 + n % 20 from generate_series(1, 10000) n;

-- Every contender raises lock_version once for each row written, which is how commits are counted.
create function transfer(source int, target int, amount numeric, out debit numeric, out credit numeric)
language plpgsql as $$
begin
  perform set_config('lock_timeout', '3000', true);
  perform from accounts where id in (source, target) order by id for no key update;
  update accounts set balance = balance - amount, lock_version = lock_version + 1
    where id = source and balance >= amount returning balance into strict debit;
  update accounts set balance = balance + amount, lock_version = lock_version + 1
    where id = target returning balance into strict credit;
end $$;

create function claim(claimant text) returns int language plpgsql as $$
declare claimed int;
begin
  update jobs set status = 'running', worker = claimant
    where id = (select id from jobs where status = 'queued' order by id limit 1 for no key update skip locked)
    returning id into claimed;
  return claimed;
end $$;

create role teller;
grant select, update on all tables in schema public to teller;

create role buyer;
create table shows (id int primary key, sold int not null default 0) with (fillfactor = 20);
create table seats (id int primary key, holder text) with (fillfactor = 80);
create table tickets (id int generated always as identity primary key, seat_id int not null, holder text not null);
grant select, insert, update on shows, seats, tickets to teller;
