import { describe, expect, inject, test } from 'vitest'
import { deprecationsOf, fieldsOf, sharedGateway } from '../api/shared-gateway.ts'

describe('a foreign key that gives no relation', () => {
  const { gateway } = sharedGateway({
    tables: { secrets: { hidden: true } },
    ddl: `
      create table customers (id int primary key);
      create table shops (id int primary key);
      create table secrets (id int primary key);
      create table payments (id int primary key, customer_id int, shop_id int) partition by range (id);
      create table payments_old partition of payments for values from (0) to (10);
      create table payments_new partition of payments for values from (10) to (20) partition by range (id);
      create table payments_newest partition of payments_new default;
      alter table payments_old add foreign key (customer_id) references customers;
      alter table payments_newest add foreign key (customer_id) references customers;
      alter table payments add foreign key (shop_id) references shops;
      alter table payments_old add foreign key (shop_id) references shops;

      create schema auth;
      create table auth.users (id int primary key);
      create table refunds (id int primary key, payment_id int references payments_old,
        user_id int references auth.users, secret_id int references secrets, other_id int references payments);`,
  })
  const notes = (table) => gateway.notices.filter((line) => line.includes(`of ${table} `))

  test('gets one note if only partitions declare it', () => {
    expect(notes('payments')).toEqual([
      expect.stringMatching(/\(customer_id\).*partitions.*Declare it on payments/),
    ])
  })

  test('gets a note if it points to a partition or into a schema that is not served, and none if to a hidden table', () => {
    expect(notes('refunds')).toEqual([
      expect.stringMatching(/\(payment_id\).*payments_old is a partition of payments/),
      expect.stringMatching(/\(user_id\).*Add auth to schemas/),
    ])
  })
})

describe('a foreign key from or to a table that others inherit from', () => {
  const { gateway } = sharedGateway({
    ddl: `
      create table countries (id int primary key);
      create table mayors (id int primary key);
      create table cities (id int primary key, country_id int not null references countries,
        mayor_id int not null unique references mayors);
      create table capitals (foreign key (mayor_id) references mayors, foreign key (country_id) references countries)
        inherits (cities);
      create table old_capitals (foreign key (mayor_id) references mayors) inherits (capitals);
      insert into mayors values (1);
      insert into old_capitals values (1, 99, 1);
      create table towns (id int primary key, name text);
      create table ghost_towns () inherits (towns);
      create table streets (id int primary key, town_id int references towns);
      insert into towns values (1, 'referred to');
      insert into ghost_towns values (1, 'same id');
      insert into streets values (1, 1);`,
  })

  test('may lead nowhere unless they all declare it too', async () => {
    const { cities } = await gateway.data('{ cities { nodes { countryByCountryId { id } } } }')
    expect(cities.nodes).toEqual([{ countryByCountryId: null }])
    expect(fieldsOf(gateway, 'City')).toMatchObject({ country: 'Country!', mayorByMayorId: 'Mayor!' })
    expect(deprecationsOf(gateway, 'City')).toEqual({
      country: expect.stringMatching(/Use countryByCountryId\..*inherit/),
    })
  })

  test("leads to that table's own row, though an heir has the same key", async () => {
    const { street } = await gateway.data('{ street(by: {id: 1}) { town { name } } }')
    expect(street.town).toEqual({ name: 'referred to' })
  })

  test('is not one-to-one, since a unique key does not cover them', () => {
    const toCities = Object.entries(fieldsOf(gateway, 'Mayor')).filter(([, type]) => type.startsWith('City'))
    expect(toCities.map(([field]) => field)).toEqual(['cities', 'citiesByMayorId'])
  })
})

if (inject('postgresVersion') >= 18) {
  describe('on PostgreSQL 18', () => {
    const { gateway } = sharedGateway({
      ddl: `
        create table owners (id int primary key);
        create table pets (id int primary key, owner_id int not null references owners not enforced);
        insert into pets values (1, 99);

        create table rates (room int4range, during daterange, price int, primary key (room, during without overlaps));
        create table stays (id int primary key, room int4range not null, during daterange not null,
          foreign key (room, period during) references rates);
        insert into rates values ('[1,2)', '[2030-02-01,2030-03-01)', 20), ('[1,2)', '[2030-01-01,2030-02-01)', 10),
          ('[1,2)', '[2030-03-01,2030-04-01)', 30), ('[1,3)', '[2030-01-01,2031-01-01)', 99);
        insert into stays values (1, '[1,2)', '[2030-01-30,2030-02-02)');`,
    })

    test('a PERIOD foreign key leads to the rows whose periods overlap, both ways', async () => {
      const { stay, rates } = await gateway.data(`{
        stay(by: {id: 1}) { ratesByRoomAndDuring { totalCount nodes { price } } }
        rates(orderBy: [{price: ASC}]) { nodes { stays { totalCount } } }
      }`)
      expect(stay.ratesByRoomAndDuring).toEqual({ totalCount: 2, nodes: [{ price: 10 }, { price: 20 }] })
      expect(rates.nodes.map(({ stays }) => stays.totalCount)).toEqual([1, 1, 0, 0])
    })

    test('its short name is the earliest of those rows, and is deprecated', async () => {
      const { stay } = await gateway.data('mutation { stay(by: {id: 1}) { rate @lock { price _lockMode } } }')
      expect(stay.rate).toEqual({ price: 10, _lockMode: 'WRITE' })
      expect(fieldsOf(gateway, 'Stay').rate).toBe('Rate!')
      expect(deprecationsOf(gateway, 'Stay').rate).toMatch(/Use ratesByRoomAndDuring\..*earliest/)
    })

    test('a foreign key that is not enforced may lead nowhere', async () => {
      const { pet } = await gateway.data('{ pet(by: {id: 1}) { owner { id } ownerByOwnerId { id } } }')
      expect(pet).toEqual({ owner: null, ownerByOwnerId: null })
    })
  })
}
