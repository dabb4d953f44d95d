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

describe('a foreign key of a table that others inherit from', () => {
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
      insert into old_capitals values (1, 99, 1);`,
  })

  test('may lead nowhere unless they all declare it too', async () => {
    const { cities } = await gateway.data('{ cities { nodes { countryByCountryId { id } } } }')
    expect(cities.nodes).toEqual([{ countryByCountryId: null }])
    expect(fieldsOf(gateway, 'City')).toMatchObject({ country: 'Country!', mayorByMayorId: 'Mayor!' })
    expect(deprecationsOf(gateway, 'City')).toEqual({
      country: expect.stringMatching(/Use countryByCountryId\..*inherit/),
    })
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
        insert into pets values (1, 99);`,
    })

    test('a foreign key that is not enforced may lead nowhere', async () => {
      const { pet } = await gateway.data('{ pet(by: {id: 1}) { owner { id } ownerByOwnerId { id } } }')
      expect(pet).toEqual({ owner: null, ownerByOwnerId: null })
    })
  })
}
