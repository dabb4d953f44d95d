import { GraphQLError } from 'graphql'
import { expect, test } from 'vitest'
import { PAY, setUpBank, UNTOUCHED } from './bank.ts'

const LENT = '@access(roles: ["customer"], as: "bank")'
const ME = '$me: String @claim(name: "sub")'

test("a customer cannot pay from another's account, a negative amount, or in another's name", async () => {
  const { call, balances, gateway, token } = await setUpBank()
  for (const [variables, code] of [
    [{ from: 1 }, 'CONDITION_FAILED'],
    [{ amount: '-500' }, 'CONDITION_FAILED'],
    [{ amount: '1000.01' }, 'CONDITION_FAILED'],
    [{ amount: '0.004' }, 'BAD_USER_INPUT'],
    [{ amount: 'NaN' }, 'BAD_USER_INPUT'],
    [{ from: 1, me: 'operations' }, 'BAD_USER_INPUT'],
    [{ from: 1, me: null }, 'BAD_USER_INPUT'],
    [{ to: 99 }, 'NOT_FOUND'],
  ]) {
    const reply = await call('Transfer', { ...PAY, ...variables })
    expect([reply.code, reply.status], JSON.stringify(variables)).toEqual([code, 'ROLLED_BACK'])
  }
  for (const sub of [undefined, null, ['payroll'], { isNull: false }])
    expect((await call('Transfer', PAY, await token({ role: 'customer', sub }))).code).toBe('FORBIDDEN')
  expect((await gateway.post({ documentId: 'Transfer', variables: PAY })).code).toBe('FORBIDDEN')
  expect(await balances()).toEqual(UNTOUCHED)
})

test('a caller with another role is refused, although its token has all the claims', async () => {
  const { call, token, balances } = await setUpBank({ auth: { roles: ['customer', 'visitor'] } })
  expect((await call('Transfer', PAY, await token({ role: 'visitor', sub: 'payroll' }))).code).toBe(
    'FORBIDDEN',
  )
  expect(await balances()).toEqual(UNTOUCHED)
})

test.each([false, true])('with onlyOperations %s, an edited copy is lent nothing', async (onlyOperations) => {
  const MINE = `query Mine($id: Int!) ${LENT} { account(by: {id: $id}) { ...Public } }`
  const { gateway, payroll, text, own, balances } = await setUpBank({
    onlyOperations,
    more: `${MINE} fragment Public on Account { id }`,
  })
  const gift = 'updateAccount(by: {id: 2}, increment: {balance: 5}) { id }'
  for (const [query, operationName] of [
    [text.replace('$amount > 0', 'true')],
    [text.replace('@redact', '').replace(/id\n/, 'id balance\n')],
    [text.replace('@claim(name: "sub")', '')],
    [text.replace('debit:', `gift: ${gift} debit:`)],
    [text.replace('debit:', `__typename: ${gift} debit:`)],
    [text.replace(/@access\(.*?\)/, '')],
    [`${text} mutation Gift { ${gift} }`, 'Gift'],
    [`${text} mutation Gift { ${gift} }`, 'Transfer'],
    [own(`mutation Transfer ${LENT} { ${gift} }`)],
    [own(`${MINE} fragment Public on Account { id balance }`)],
  ]) {
    const reply = await gateway.post({ query, operationName, variables: { ...PAY, id: 1 } }, payroll)
    expect([reply.code, reply.data ?? null], query).toEqual(['FORBIDDEN', null])
  }
  const twice = own(`${MINE} fragment Public on Account { balance } fragment Public on Account { id }`)
  expect((await gateway.send(twice, { id: 1 }, payroll)).data).toBeUndefined()
  const shadowed = text.replace('debit:', 'debit: __typename debit:')
  expect((await gateway.send(shadowed, PAY, payroll)).data).toBeUndefined()
  expect(await gateway.data(own(MINE), { id: 1 }, payroll)).toEqual({ account: { id: 1 } })
  expect(await balances()).toEqual(UNTOUCHED)
})

test.each([[null], [['customer']]])(
  'with auth.roles %j, a token for the lent role is refused',
  async (roles) => {
    const { gateway, token } = await setUpBank({ auth: { roles } })
    const headers = await token({ role: 'bank', sub: 'payroll' })
    for (const _ of ['new', 'remembered'])
      expect((await gateway.send('{ accounts { totalCount } }', {}, headers)).code).toBe('UNAUTHENTICATED')
  },
)

test('an open transaction is shared only by operations that are lent the same role', async () => {
  const { gateway, call, payroll, balances } = await setUpBank({
    more: `mutation Begin ${LENT} { beginTransaction { id } } mutation Commit ${LENT} { commitTransaction }
      mutation Unlent { accounts { totalCount } }
      mutation Other @access(roles: ["customer"], as: "visitor") { stocks { totalCount } }`,
  })
  const mine = await gateway.begin('', payroll)
  const joining = await call('Transfer', PAY, { 'lockgate-transaction': mine.id })
  expect([joining.code, joining.status]).toEqual(['FORBIDDEN', 'OPEN'])
  await mine.commit()

  const lent = { 'lockgate-transaction': (await call('Begin')).data.beginTransaction.id }
  expect((await call('Transfer', PAY, lent)).status).toBe('OPEN')
  const gift = 'mutation { updateAccount(by: {id: 2}, increment: {balance: 5}) { id } commitTransaction }'
  for (const reply of [
    await gateway.send(gift, {}, { ...payroll, ...lent }),
    await call('Unlent', {}, lent),
    await call('Other', {}, lent),
  ])
    expect([reply.code, reply.status]).toEqual(['FORBIDDEN', 'OPEN'])
  expect(await balances()).toEqual(UNTOUCHED)
  expect((await call('Commit', {}, lent)).status).toBe('COMMITTED')
  expect(await balances()).toEqual([1000, 975, 1025, 1000])
})

test("another's idempotency key replays nothing, and one's own holds however the operation is sent", async () => {
  const { gateway, call, token, text, payroll, balances } = await setUpBank()
  const key = { 'idempotency-key': 'rent' }
  await call('Transfer', PAY, key)
  const stranger = await call('Transfer', PAY, {
    ...key,
    ...(await token({ role: 'customer', sub: 'research' })),
  })
  expect([stranger.code, stranger.data]).toEqual(['CONDITION_FAILED', null])
  const again = await gateway.send(text, PAY, { ...payroll, ...key })
  expect(again.response.headers.get('idempotent-replayed')).toBe('true')
  expect(await balances()).toEqual([1000, 975, 1025, 1000])
})

test('errors and traces show nothing of a redacted field, or of what it exports', async () => {
  const find =
    'account(by: {owner: $owner}) @redact { balance @export(as: "secret") _version @export(as: "v") }'
  const head = (name) =>
    `mutation ${name}($owner: String!, $secret: Decimal! = 0, $v: RowVersion! = "0") ${LENT}`
  const { call, db } = await setUpBank({
    playground: true,
    showRaised: true,
    extend: (builder) =>
      builder.mutationField('leak', (t) =>
        t.int({ resolve: () => Promise.reject(new GraphQLError('It is 4711.')) }),
      ),
    ddl: `update accounts set balance = 4711, lock_version = 4711, id = 4711 where id = 4;
      create function tell() returns trigger language plpgsql as $$ begin raise exception 'It has %.', old.balance; end $$;
      create trigger early before update on accounts for each row when (new.balance = 4712) execute function tell();
      create constraint trigger late after update on accounts deferrable initially deferred for each row when (new.balance = 4713) execute function tell()`,
    more: `
      ${head('Traced')} { ${find} updateAccounts(where: {balance: {eq: $secret}}, increment: {balance: 0}) @redact { id }
        lockAccount(by: {owner: $owner}, expectVersion: $v) @redact { id } }
      mutation Key($owner: String!, $id: Int! = 0) ${LENT} { account(by: {owner: $owner}) { id @redact @export(as: "id") }
        lockAccount(by: {id: $id}, require: {balance: {lt: 0}}) { owner } }
      mutation Stale($owner: String!) ${LENT} { lockAccount(by: {owner: $owner}, expectVersion: "1") @redact { id } }
      mutation Checked($owner: String!) ${LENT} { lockAccount(by: {owner: $owner}) @redact @check(that: "false", message: "Not today.") { id } }
      mutation Raised($owner: String!, $by: Decimal!) ${LENT} { updateAccount(by: {owner: $owner}, increment: {balance: $by}) @redact { id } }
      mutation Custom ${LENT} { leak @redact }`,
  })
  const ask = async (name, variables = {}) => {
    const reply = await call(name, { owner: 'reserve', ...variables }, { 'lockgate-trace': '1' })
    expect(reply.extensions.trace.attempts).toHaveLength(1)
    expect(JSON.stringify(reply), name).not.toMatch(/\b4711\b|"rows"/)
    return reply
  }
  expect((await ask('Traced')).status).toBe('COMMITTED')
  expect((await ask('Key')).code).toBe('CONDITION_FAILED')
  expect((await ask('Stale')).code).toBe('VERSION_CONFLICT')
  expect((await ask('Checked')).errors[0].message).toBe('Not today.')
  for (const by of ['1', '2']) expect((await ask('Raised', { by })).code).toBe('REJECTED')
  expect((await ask('Custom')).code).toBe('REJECTED')
  expect((await db.sql`select balance from accounts where id = 4711`)[0].balance).toBe('4711.00')
})

test('what one request of an open transaction has redacted stays concealed in the next', async () => {
  const { call, db } = await setUpBank({
    playground: true,
    ddl: 'update accounts set id = 4711 where id = 4',
    more: `mutation Begin ${LENT} { beginTransaction { id } account(by: {owner: "reserve"}) @lock(mode: READ) @redact { id } }
      mutation End ${LENT} { commitTransaction }
      mutation Scale($by: Decimal!) ${LENT} { updateAccount(by: {id: 4711}, compute: {balance: "balance * $by"}) @redact { id } }`,
  })
  const joined = {
    'lockgate-transaction': (await call('Begin')).data.beginTransaction.id,
    'lockgate-trace': '1',
  }
  await db.sql`update accounts set lock_version = 9 where id = 4711`
  const replies = [await call('End', {}, joined), await call('Scale', { by: '0.0000001' })]
  expect(replies.map(({ code }) => code)).toEqual(['VERSION_CONFLICT', 'BAD_USER_INPUT'])
  expect(JSON.stringify(replies)).not.toMatch(/\b4711\b/)
})

test('a lent write never does without an amount that is left out', async () => {
  const { call } = await setUpBank({
    more: `mutation Pay($a: Decimal) ${LENT} { upsertAccount(by: {owner: "payroll"}, create: {owner: "payroll"}, increment: {balance: $a}) { id } }`,
  })
  expect((await call('Pay')).errors[0].message).toContain('increment uses $a, which was not sent')
})

test('in a lent read, a variable that is null or left out never drops a condition', async () => {
  const { call } = await setUpBank({
    ddl: 'grant select on markets, stocks to bank',
    more: `query Find($owner: String) ${LENT} { accounts(where: {owner: {eq: $owner}}) { totalCount } }
      query Below($symbol: String, $after: String) ${LENT} { market(by: {id: 1}) { stocks(where: {symbol: {eq: $symbol}}, after: $after) { totalCount } } }
      query Exported($id: Int, $owner: String) ${LENT} { a: account(by: {id: 2}) { _computed { string(of: "nullif(owner, owner)") @export(as: "owner") } }
        accounts(where: {owner: {eq: $owner}, id: {neq: $id}}) { totalCount } }`,
  })
  for (const [name, variables] of [
    ['Find', {}],
    ['Find', { owner: null }],
    ['Below', {}],
    ['Below', { symbol: null }],
    ['Exported', { id: 0 }],
  ])
    expect((await call(name, variables)).code, name).toBe('BAD_USER_INPUT')
  expect((await call('Below', { symbol: 'ACME' })).data.market.stocks.totalCount).toBe(1)
})

test("a lent role keeps the caller's claims, and a claim is read by its path and its type", async () => {
  const { call, token } = await setUpBank({
    ddl: `create view whoami as select current_user::text as role, current_setting('request.jwt.claims')::json ->> 'sub' as sub; grant select on whoami to bank`,
    more: `query Who(${ME}, $id: Int! = 0 @claim(name: "app.account")) ${LENT} {
      whoamis { nodes { role sub } } account(by: {id: $id}) { owner } _computed { string(of: "$me") } }`,
  })
  const who = async (account) => call('Who', {}, await token({ role: 'customer', sub: 7, app: { account } }))
  expect((await who('3')).data).toEqual({
    whoamis: { nodes: [{ role: expect.stringMatching(/^bank/), sub: '7' }] },
    account: { owner: 'research' },
    _computed: { string: '7' },
  })
  for (const account of ['03', 1.5, undefined]) expect((await who(account)).code).toBe('FORBIDDEN')
})

test('onlyOperations refuses all else, and tells nothing of the schema, except to the admin role', async () => {
  const { gateway, token, payroll } = await setUpBank({
    onlyOperations: true,
    auth: { roles: ['customer', 'gateway'], adminRole: 'gateway' },
  })
  const admin = await token({ role: 'gateway' })
  const SCHEMA = '{ __schema { queryType { name } } }'
  expect((await gateway.send(SCHEMA, {}, admin)).errors).toBeUndefined()
  for (const _ of [1, 2]) await gateway.data('{ __typename }', {}, admin)
  for (const query of [SCHEMA, '{ __typename }', '{ acounts { id } }', '{', undefined])
    expect((await gateway.send(query, {}, payroll)).errors).toEqual([
      {
        message: expect.stringContaining('only its named operations'),
        extensions: { code: 'FORBIDDEN', retryable: false },
      },
    ])
  const factsFor = async (headers) =>
    (await (await fetch(`${gateway.url}?playground=facts`, { headers })).json()).data
  expect(await factsFor(payroll)).toMatchObject({ tables: [], operations: [{ name: 'Transfer' }] })
  expect(await factsFor({})).toMatchObject({ tables: [], operations: [] })
  expect((await gateway.post({ documentId: 'Transfe' })).errors[0].message).not.toContain('Transfer')
})
