import { expect, test } from 'vitest'
import { bearer, roles, secret } from '../access/support.ts'
import { attemptOf, company, pay, setUpGroups } from './support.ts'

const { customer, bank, stranger } = roles('customer', 'bank', 'stranger')
const outcomes = (replies) => replies.map((reply) => [reply.code ?? reply.status, company(reply)])

test('different documents, inserts and keys share one transaction, in which each sees those before it', async () => {
  const { db, gateway, together } = await setUpGroups()
  const replies = await together(
    pay(1, 2, 10),
    pay(2, 1, 110),
    'mutation { createNote(input: {id: 2, accountId: 1}) { account { balance } } }',
    'mutation { updateAccounts(where: {owner: {eq: "owner 2"}}, compute: {balance: "balance + 7"}) { balance } }',
    pay(3, 4, 1, { 'idempotency-key': 'a' }),
  )
  expect(outcomes(replies)).toEqual(Array(5).fill(['COMMITTED', 5]))
  expect(replies.slice(1, 4).map(({ data }) => data)).toEqual([
    { credit: { balance: 200 }, debit: { balance: 0 } },
    { createNote: { account: { balance: 200 } } },
    { updateAccounts: [{ balance: 7 }] },
  ])
  expect(
    await db.sql`select xmin::text from accounts where id < 5 union select xmin::text from notes where id = 2`,
  ).toHaveLength(1)
  expect(await (await fetch(new URL('/metrics', gateway.url))).text()).toContain('lockgate_group_size_sum 5')
})

test('a group of plain requests is one round trip, and has a bounded size', async () => {
  const { together } = await setUpGroups()
  const replies = await together(...Array.from({ length: 60 }, () => pay(1, 2)))
  expect(replies.map(company)).toEqual([...Array(48).fill(48), ...Array(12).fill(12)])
  expect(replies.map(({ data }) => data.debit.balance)).toEqual(replies.map((_, index) => 99 - index))
  expect(attemptOf(replies[0]).roundTrips).toBe(1)
})

test('a member that is refused, or fails, is undone alone', async () => {
  const { together, balances } = await setUpGroups()
  for (const round of [1, 2]) {
    const replies = await together(
      pay(1, 2, 1000),
      pay(1, 2),
      'mutation { updateAccount(by: {id: 2}, increment: {balance: 50}) { id } createNote(input: {id: 1}) { id } }',
      'mutation { updateAccount(by: {id: 2}, increment: {balance: 50}) { id } _computed { int(of: "1 / 0") } }',
      pay(1, 2, 1000, { 'idempotency-key': 'refused' }),
      pay(99, 2),
      pay(1, 2),
    )
    expect(outcomes(replies)).toEqual([
      ['CONDITION_FAILED', 7],
      ['COMMITTED', 7],
      ['CONSTRAINT_VIOLATION', 7],
      ['BAD_USER_INPUT', 'error'],
      ['CONDITION_FAILED', 7],
      ['NOT_FOUND', 7],
      ['COMMITTED', 7],
    ])
    expect(replies[0].errors[0]).toMatchObject({ path: ['debit'], extensions: { key: { id: 1 } } })
    expect((await balances()).slice(0, 2)).toEqual([100 - 2 * round, 100 + 2 * round])
  }
})

test('a key is stored with its group, and a repeat gets that reply whatever its guard says now', async () => {
  const { together, balances } = await setUpGroups()
  const keyed = (key, amount = 100) => pay(1, 2, amount, { 'idempotency-key': key })
  const [first, copy] = await together(keyed('a'), keyed('a'), pay(3, 4))
  const [again, other] = await together(keyed('a'), keyed('a', 1), pay(3, 4), pay(3, 4))
  expect([company(first), copy.data, again.data, other.code]).toEqual([
    2,
    first.data,
    first.data,
    'IDEMPOTENCY_MISMATCH',
  ])
  expect([again.response.headers.get('idempotent-replayed'), again.extensions.transaction]).toEqual([
    'true',
    { status: 'COMMITTED', attempts: 1 },
  ])
  expect((await balances()).slice(0, 4)).toEqual([0, 200, 97, 103])
})

test('if a reply cannot be made for a key, the others still commit once', async () => {
  const { together, balances } = await setUpGroups()
  const replies = await together(
    pay(1, 2, 1, { 'idempotency-key': 'a' }),
    [
      `mutation { updateAccount(by: {id: 3}, set: {balance: 0}) { _computed { float(of: "'NaN'") } } }`,
      {},
      { 'idempotency-key': 'b' },
    ],
    pay(1, 2),
  )
  expect(replies.map(({ extensions }) => extensions.transaction)).toEqual(
    ['COMMITTED', 'ROLLED_BACK', 'COMMITTED'].map((status) => ({ status, attempts: 1 })),
  )
  expect((await balances()).slice(0, 3)).toEqual([98, 102, 100])
})

test('two writes in one group do not leave the same xmin', async () => {
  const { together, gateway } = await setUpGroups()
  const write = (text) => `mutation { updateNote(by: {id: 1}, set: {text: "${text}"}) { _version } }`
  const replies = await together(write('a'), write('b'))
  expect(replies.map(company)).toEqual([2, 2])
  const save = ({ data }) =>
    gateway.send(
      `mutation { updateNote(by: {id: 1}, set: {text: "c"}, expectVersion: "${data.updateNote._version}") { id } }`,
    )
  expect([(await save(replies[0])).code, (await save(replies[1])).code]).toEqual([
    'VERSION_CONFLICT',
    undefined,
  ])
})

test.each(['id: %', 'owner: "owner %"'])(
  'by %s, callers share a group, and each keeps to its own role and claims',
  async (key) => {
    const WHO = 'whoamis { nodes { role sub } }'
    const { together, balances } = await setUpGroups({
      auth: { jwt: { secret } },
      operations: [
        `mutation Gift @access(roles: ["${customer}"], as: "${bank}") { updateAccount(by: {id: 1}, increment: {balance: 10}) { id } ${WHO} }`,
      ],
      ddl: `create view whoami as select current_user::text as role, current_setting('request.jwt.claims')::json ->> 'sub' as sub;
      grant select on whoami to public; grant select, update on accounts to ${customer}, ${bank};
      alter table accounts enable row level security;
      create policy own on accounts to ${customer} using (owner = current_setting('request.jwt.claims')::json ->> 'sub');
      create policy every on accounts to ${bank} using (true)`,
    })
    const as = (n, role = customer) => bearer({ role, sub: `owner ${n}` })
    const add = (n) =>
      `mutation { updateAccount(by: {${key.replace('%', n)}}, increment: {balance: 1}) { id } ${WHO} }`
    const GIFT = `mutation Gift @access(roles: ["${customer}"], as: "${bank}") { updateAccount(by: {id: 1}, increment: {balance: 10}) { id } ${WHO} }`
    const requests = [
      [add(3), {}, await as(3)],
      [add(3), {}, await as(2)],
      [add(2), {}, await as(2)],
      [GIFT, {}, await as(2)],
      [add(1), {}, await as(2)],
      [add(1), {}, await as(1, stranger)],
      [add(1), {}, await as(1, 'no_such_role')],
      [add(1), {}, await as(1)],
    ]
    // A token that is new takes a while to verify.
    await together(...requests.map(([, , headers]) => ['{ __typename }', {}, headers]))
    const replies = await together(...requests)
    expect(replies.map(({ code, data }) => code ?? Object.values(data.whoamis.nodes[0]).join())).toEqual([
      `${customer},owner 3`,
      'NOT_FOUND',
      `${customer},owner 2`,
      `${bank},owner 2`,
      'NOT_FOUND',
      'FORBIDDEN',
      'FORBIDDEN',
      `${customer},owner 1`,
    ])
    expect(replies.map(company)).toEqual([6, 6, 6, 6, 6, 'error', 'error', 6])
    expect((await balances()).slice(0, 3)).toEqual([111, 101, 101])
  },
)

test('a member that follows a refused one of the same caller does not run as an earlier caller', async () => {
  const { together } = await setUpGroups({
    auth: { jwt: { secret } },
    ddl: `alter table notes alter text set default current_user || (current_setting('request.jwt.claims')::json ->> 'sub');
      grant all on notes to ${customer}, ${bank}`,
  })
  const [one, two] = [await bearer({ role: bank, sub: '1' }), await bearer({ role: customer, sub: '2' })]
  const add = (id, headers) => [`mutation { createNote(input: {id: ${id}}) { text } }`, {}, headers]
  await together(add(10, one), add(11, two))
  const replies = await together(add(2, one), add(1, two), add(3, two))
  expect(replies.map((reply) => [reply.data?.createNote.text, company(reply)])).toEqual([
    [`${bank}1`, 3],
    [undefined, 3],
    [`${customer}2`, 3],
  ])
})
