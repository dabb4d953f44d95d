import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { company, pay, setUpGroups } from './support.ts'

const DDL = `
  create table stamped (id int primary key);
  create function stamp() returns trigger language plpgsql as $$ begin update notes set text = 'stamped'; return new; end $$;
  create trigger stamp before insert on stamped for each row execute function stamp();
  create table parents (id int primary key); insert into parents values (1);
  create table children (id int primary key, parent_id int references parents initially deferred);
  create table owners (id int primary key); insert into owners values (1);
  create table pets (id int primary key, owner_id int references owners on delete cascade);
  create function remember() returns text language sql as $$ select set_config('app.user', 'x', true) $$;
  create table cached (id int primary key, who text default remember());
  create table marked (id int primary key);
  create function mark() returns trigger language plpgsql as $$ begin perform remember(); return new; end $$;
  create trigger mark before insert on marked for each row execute function mark();
  create table audited (id int primary key, by_transaction text);
  create function audit() returns trigger language plpgsql as $$ begin new.by_transaction = txid_current(); return new; end $$;
  create trigger audit before insert on audited for each row execute function audit();
  create table balanced (id int primary key);
  create function pass() returns trigger language plpgsql as $$ begin return null; end $$;
  create constraint trigger pass after insert on balanced initially deferred for each row execute function pass();
  create table parts (id int primary key) partition by range (id);
  create table parts_all partition of parts default;
  create function dawdle() returns int stable language sql as 'select 1 from pg_sleep(0.3)';`

const BUMP = 'updateAccount(by: {id: 8}, increment: {balance: 1}) { id }'
const times = (count) =>
  `each(of: {id: [${Array(count).fill(8)}]}) { updateAccount(by: {id: $id}, increment: {balance: 1}) { id } }`

const CASES = [
  ['open transaction', `mutation { beginTransaction { id } ${BUMP} commitTransaction }`],
  ['custom code', `mutation { ${BUMP} own }`],
  ['isolation', `mutation @transaction(isolation: REPEATABLE_READ) { ${BUMP} }`],
  [
    'several round trips',
    'mutation($n: Int = 0) { updateAccount(by: {id: 8}, set: {balance: 1}) { id @export(as: "n") } accounts(first: $n) { totalCount } }',
  ],
  ['side effects', 'mutation { createStamped(input: {id: 1}) { id } }'],
  ['side effects', 'mutation { deleteOwner(by: {id: 1}) { id } }'],
  ['side effects', 'mutation { remember }'],
  ['deferred constraint', 'mutation { createChild(input: {id: 1, parentId: 1}) { id } }'],
  ['deferred constraint', 'mutation { createParent(input: {id: 2}) { id } }'],
  ['transaction state', 'mutation { createCached(input: {id: 1}) { id } }'],
  ['transaction state', 'mutation { createAudited(input: {id: 1}) { id } }'],
  [
    expect.stringMatching(/side effects|transaction state/),
    'mutation { createMarked(input: {id: 1}) { id } }',
  ],
  ['side effects', 'mutation { createBalanced(input: {id: 1}) { id } }'],
  ['partition version', 'mutation { createPart(input: {id: 1}) { _version } }'],
  ['short timeout', `mutation @lock(timeout: 0) { ${BUMP} }`],
  ['large', `mutation($id: Int! = 0) { ${times(130)} }`],
  ['nothing to commit', 'mutation { accounts { totalCount } }'],
  ['slow', `mutation { ${BUMP} dawdle }`],
]

const setUpCases = (config = {}) =>
  setUpGroups({
    ddl: DDL,
    functions: ['remember', 'dawdle'],
    extend: (builder) => builder.mutationField('own', (t) => t.int({ resolve: () => 1 })),
    ...config,
  })

test.for([{}, { 'idempotency-key': true }])(
  'with headers %j, a request for which sharing could show runs alone',
  async (headers) => {
    const { together } = await setUpCases()
    for (const [index, [reason, query]] of CASES.entries()) {
      const key =
        headers['idempotency-key'] && reason !== 'open transaction'
          ? { 'idempotency-key': `key ${index}` }
          : {}
      const replies = await together(pay(1, 2), [query, {}, key], pay(2, 1))
      expect(
        replies.map((reply) => [reply.errors, company(reply), reply.extensions.transaction.attempts]),
        query,
      ).toEqual([
        [undefined, 2, 1],
        [undefined, reason, 1],
        [undefined, 2, 1],
      ])
    }
  },
)

test("a lone request runs as it does without groups, and so does any under a manager's own acquire", async () => {
  const { together } = await setUpGroups()
  expect((await together(pay(1, 2))).map(company)).toEqual(['no company'])
  const policy = () => ({ checkVersion: false, raiseVersion: false })
  const own = await setUpGroups({
    lockManager: { name: 'own', levels: { NONE: 0, READ: 10, WRITE: 20 }, policy, acquire: async () => {} },
  })
  expect((await own.together(pay(1, 2), pay(3, 4))).map(company)).toEqual(['custom code', 'custom code'])
})

test('one request cannot mend a deferred constraint that another has broken', async () => {
  const { together, db } = await setUpCases({ pool: { size: 2 } })
  const rival = await db.rival('lock table parents in share mode')
  const both = together(
    'mutation { createChild(input: {id: 1, parentId: 5}) { id } }',
    'mutation { createParent(input: {id: 5}) { id } }',
  )
  await db.untilBlocked()
  await expect.poll(async () => (await db.leaks()).length).toBe(1)
  await rival.commit()
  expect((await both).map(({ code }) => code)).toEqual(['CONSTRAINT_VIOLATION', undefined])
})

test('the manual lists each reason', () => {
  const page = readFileSync('docs/group-commit.md', 'utf8')
  const source = readFileSync('src/transaction/group/obstacles.ts', 'utf8')
  const reasons = [...source.matchAll(/^ {2}\| '(.+)'$/gm)].map(([, reason]) => reason)
  expect([...page.matchAll(/^\| `([a-z ]+)` /gm)].map(([, reason]) => reason)).toEqual(['alone', ...reasons])
})

test.each([
  `create function me() returns text language sql as $$ select set_config('app.me', 'x', true) $$;
   alter table accounts enable row level security; create policy own on accounts using (owner = me());
   alter table notes enable row level security; create policy through on notes using (account_id in (select id from accounts))`,
  `alter table notes alter text set default set_config('app.me', 'x', true)`,
  `create domain mark as text default txid_current()::text; alter table notes add mark mark`,
])('state that is reached indirectly is found: %s', async (ddl) => {
  const { together } = await setUpGroups({ ddl })
  const add = (id) => `mutation { createNote(input: {id: ${id}}) { id } }`
  expect((await together(add(2), add(3))).map(company)).toEqual(['transaction state', 'transaction state'])
})
