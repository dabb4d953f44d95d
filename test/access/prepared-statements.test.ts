import { expect, test } from 'vitest'
import { sharedGateway } from '../api/shared-gateway.ts'
import { bearer, roles, secret } from './support.ts'

/** PostgreSQL checks some privileges only as it parses or plans, and a prepared statement skips both. */

const { staff, clerk, visitor } = roles('staff', 'clerk', 'visitor')
const { db, gateway } = sharedGateway({
  schemas: ['public', 'hr'],
  auth: { jwt: { secret }, anonymousRole: visitor },
  ddl: `
    create schema hr;
    create table hr.salaries (id int primary key, amount int);
    create table desks (id int primary key, salary_id int references hr.salaries);
    insert into hr.salaries values (1, 10); insert into desks values (1, 1);
    create function bonus() returns int language sql immutable as 'select 42';
    revoke execute on function bonus from public;
    create view bonuses as select bonus();
    grant select, update on hr.salaries, desks, bonuses to public;
    grant usage on schema hr to ${staff}; grant execute on function bonus to ${staff};`,
})

const REQUESTS = [
  'mutation { updateSalary(by: {id: 1}, increment: {amount: 1}) { amount } }',
  '{ salaries { nodes { amount } } }',
  '{ desk(by: {id: 1}) { salary { amount } } }',
  '{ desks(where: {salary: {amount: {gt: 0}}}) { totalCount } }',
  '{ desks(where: {_expr: "salary.amount > 0"}) { totalCount } }',
]

test.each([...REQUESTS, '{ bonuses { nodes { bonus } } }'])(
  'a role does not get in on the statement that another prepared: %s',
  async (request) => {
    await gateway.data(request, undefined, await bearer({ role: staff }))
    expect((await gateway.send(request)).code).toBe('FORBIDDEN')
  },
)

test.each(REQUESTS)('a role that has lost its membership does not get in on its own: %s', async (request) => {
  const token = await bearer({ role: clerk })
  await db.sql.unsafe(`grant ${staff} to ${clerk}`)
  await gateway.data(request, undefined, token)
  await db.sql.unsafe(`revoke ${staff} from ${clerk}`)
  expect((await gateway.send(request, undefined, token)).code).toBe('FORBIDDEN')
})
