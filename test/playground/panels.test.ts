import { SignJWT } from 'jose'
import { expect } from 'vitest'
import { until } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'
import { expectText, test, visit } from './browser.ts'

const RAISE = 'mutation Raise { updateStock(by: {id: 1}, increment: {price: "1"}) { price } }'
const HOLD = 'mutation Hold { tx: beginTransaction { expiresAt } lockStock(by: {id: 1}) { price } }'

test('a tab joins the transaction that it began, with its mutations only', async () => {
  const { gateway, db } = await setUp({ lockManager: 'pessimistic' })
  const ui = await visit(gateway.url)
  expect((await ui.run(HOLD)).data.tx).toEqual({ expiresAt: expect.any(String) })
  expect((await ui.run(RAISE)).extensions).toEqual({ transaction: { status: 'OPEN', attempts: 1 } })
  expect((await ui.run('{ stock(by: {id: 1}) { price } }')).data.stock.price).toBe('100.00')
  expect((await ui.run('mutation { misspelt }')).errors).toHaveLength(1)
  await ui.button('Re-fetch GraphQL schema').click()
  expect((await ui.end('Commit')).extensions.transaction.status).toBe('COMMITTED')
  expect(await db.sql`select price from stocks where id = 1`).toEqual([{ price: '101.00' }])
  const joining = ui.requests.filter((request) => request.headers()['lockgate-transaction'])
  expect(joining.map((request) => request.postDataJSON().operationName)).toEqual([
    'Raise',
    undefined,
    'Commit',
  ])

  await ui.run(HOLD)
  await ui.button('New tab').click()
  await ui.page.locator('.graphiql-tab').first().hover()
  await ui.page.getByLabel('Close Tab').first().click()
  await until(async () => (await db.lockOn('stocks where id = 1')) === 'free')
})

test('Locks shows who waits for whom, a roll-back frees the waiter, and its reply goes to its own tab', async () => {
  const { gateway, db } = await setUp({ lockManager: 'pessimistic' })
  const ui = await visit(gateway.url)
  const tabs = ui.page.locator('.graphiql-tab-button')
  await ui.run(HOLD)
  await ui.button('New tab').click()
  await ui.start(RAISE)
  await db.untilBlocked()
  await tabs.first().click()
  const locks = await ui.panel('Locks')
  await expectText(locks.getByLabel('Raise'), /Has waited .* for stocks \(id: 1\), behind Hold/)
  await expectText(locks.getByLabel('Hold'), /stocks\s+id: 1\s+WRITE row lock/)

  await ui.button('Roll back', locks.getByLabel('Hold')).click()
  await expectText(locks, 'No transaction is running')
  expect((await ui.reply()).data).toHaveProperty('lockStock')
  await tabs.last().click()
  await expect
    .poll(ui.reply, { timeout: 20_000 })
    .toMatchObject({ data: { updateStock: { price: '101.00' } } })

  const trace = (await ui.panel('Trace')).locator('.lg-trace').first()
  await expectText(trace, /Raise COMMITTED 1 attempt.*exclusive row lock.*update /is)
})

const HTML = '<img src=x onerror=alert(1)>'

test('values, comments and labels that look like HTML stay text, and numbers keep their digits', async () => {
  const { gateway, db } = await setUp({
    lockManager: 'pessimistic',
    ddl: `create table notes (title text primary key, body jsonb);
      comment on table notes is '${HTML}';
      insert into notes values ('${HTML}', '[12345678901234567890.5]')`,
  })
  const ui = await visit(gateway.url)
  const showsText = async (locator) => {
    await expectText(locator, HTML)
    expect(await ui.page.locator('img').count()).toBe(0)
  }
  await ui.run('{ notes { nodes { title body } } }')
  await showsText(ui.page.locator('.graphiql-response'))
  expect(await ui.text('response')).toContain('12345678901234567890.5')

  const rival = await db.rival(`set local application_name = '${HTML}'; select from notes for update`)
  await ui.type('variables', '{"body": [98765432109876543210]}')
  await ui.start(
    `mutation ($body: JSON) { updateNote(by: {title: "${HTML}"}, set: {body: $body}) { title } }`,
  )
  await showsText((await ui.panel('Locks')).locator('article', { hasText: 'outside this gateway' }))
  await rival.rollback()
  await ui.reply()
  expect(await db.sql`select body::text from notes`).toEqual([{ body: '[98765432109876543210]' }])

  const trace = await ui.panel('Trace')
  for (const statement of await trace.locator('.lg-statement summary').all()) await statement.click()
  await showsText(trace)
  const race = await ui.panel('Race')
  await ui.button('Next step').click()
  await showsText(race)
  await ui.panel('Documentation Explorer')
  await ui.page.locator('.graphiql-doc-explorer-type-name', { hasText: /^Note$/ }).click()
  await showsText(ui.page.locator('.graphiql-doc-explorer'))

  // A dialog adds a style element, which the page's policy has to allow.
  await ui.button('Open settings dialog').click()
  await expectText(ui.page.getByRole('dialog'), 'Theme')
})

test('with auth on, the page knows no table until a token is typed, and then the plugins use it', async () => {
  const secret = 'a secret of at least thirty-two bytes'
  const { db, another } = await setUp()
  const [{ role }] = await db.sql`select current_user as role`
  const gateway = await another({ auth: { jwt: { secret }, adminRole: role } })
  const token = await new SignJWT({ role }).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(secret))
  const ui = await visit(gateway.url)
  await expectText(ui.page.getByRole('alert'), 'needs a token')
  expect(await ui.page.content()).not.toMatch(/stocks|accounts/i)

  await ui.type('headers', JSON.stringify({ Authorization: `Bearer ${token}` }))
  await until(async () => (await ui.text('query')).includes('mutation Transfer'))
  await ui.page.locator('.lg-example strong', { hasText: 'Hold a row' }).click()
  // The history takes what the tab has, which trails the editors.
  await expectText(ui.page.locator('.graphiql-tab-active'), 'Hold')
  expect((await ui.run()).extensions.transaction.status).toBe('OPEN')
  await expectText(await ui.panel('Locks'), new RegExp(`Hold.*${role}`, 's'))
  expect((await ui.end('Roll back')).data).toEqual({ rollbackTransaction: true })
  await until(() => ui.page.evaluate(() => localStorage.getItem('graphiql:queries')?.includes('Hold')))
  expect(await ui.page.evaluate(() => JSON.stringify(localStorage))).not.toContain(token)
})
