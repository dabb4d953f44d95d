import { createHash } from 'node:crypto'
import { beforeAll, describe, expect, test } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { sharedGateway } from '../api/shared-gateway.ts'
import { bearerOfText, roles, secret, sendTwice, WHO, WHOAMI } from './support.ts'

const { member } = roles('member')
const tokenWith = (claims: string) => bearerOfText(`{"role":"${member}",${claims}}`)

describe('numbers in a token', () => {
  const { db, gateway } = sharedGateway({
    auth: { jwt: { secret } },
    ddl: `${WHOAMI};
      create table notes (uid bigint primary key, n int not null default 0);
      insert into notes values (9007199254740992), (9007199254740993);
      alter table notes enable row level security;
      create policy own on notes using (uid = (current_setting('request.jwt.claims')::json ->> 'uid')::bigint);
      grant select, update on notes to public`,
  })
  beforeAll(() => migrate(db.sql))

  test('reach a policy unrounded, so that a caller gets its own row', async () => {
    const headers = await tokenWith('"uid":9007199254740993')
    const { data } = await sendTwice(gateway, '{ notes { nodes { uid } } }', {}, headers)
    expect(data.notes.nodes).toEqual([{ uid: '9007199254740993' }])
  })

  test('arrive as they were signed, at any depth and in any form', async () => {
    const claims = `{"role": "${member}", "a": [{"b": -0.10000000000000000001}, 1e400, 2.50], "name": "Zoë"}`
    const { whoamis } = await gateway.data(WHO, {}, await bearerOfText(claims))
    expect(whoamis.nodes[0].claims).toBe(claims)
  })

  test.each([
    ['sub', (digit) => `"sub":900719925474099${digit}`],
    ['iss', (digit) => `"sub":"ann","iss":900719925474099${digit}`],
    ['another claim', (digit) => `"tenant":{"ids":[900719925474099${digit}]}`],
  ])('make two callers of two that differ only beyond 2^53 in %s', async (name, claims) => {
    const [one, other] = [await tokenWith(claims(2)), await tokenWith(claims(3))]
    const open = await gateway.begin('', one)
    const joining = { ...other, 'lockgate-transaction': open.id }
    expect((await gateway.send('mutation { commitTransaction }', {}, joining)).code).toBe(
      'TRANSACTION_NOT_FOUND',
    )
    await open.rollback()

    const replayed = []
    for (const headers of [one, other, other]) {
      const { response } = await gateway.send(
        'mutation { __typename }',
        {},
        { ...headers, 'idempotency-key': name },
      )
      replayed.push(response.headers.has('idempotent-replayed'))
    }
    expect(replayed).toEqual([false, false, true])
  })

  test.each([
    ['"iss": "us", "sub": "Zo\\u00eb", "uid": 9007199254740993', '"us","Zoë"'],
    ['"sub": 9007199254740992', 'null,9007199254740992'],
    ['"b": 2.50, "7": 1E21, "iat": 1, "jti": "x"', `null,{"7":1e+21,"role":"${member}","b":2.5}`],
  ])('leave the stored owner of an idempotency key as version 0.1 wrote it: %s', async (claims, rest) => {
    const key = crypto.randomUUID()
    await gateway.data(
      'mutation { __typename }',
      {},
      { ...(await tokenWith(claims)), 'idempotency-key': key },
    )
    const [stored] = await db.sql`select * from lockgate.idempotency_keys where key = ${key}`
    expect(Object.values(stored)).toContain(
      createHash('sha256').update(`["${member}",${rest}]`).digest('base64url'),
    )
  })
})
