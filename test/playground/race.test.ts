import { expect } from 'vitest'
import { until } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'
import { expectText, MANAGERS, test, visit } from './browser.ts'

const ROW_LOCK = {
  pessimistic: { balance: '130', event: 'waits for the row' },
  mixed: { balance: '130', event: 'waits for the row' },
  version: { balance: '110', event: 'VERSION_CONFLICT' },
  none: { balance: '120', event: 'commits' },
}

for (const lockManager of MANAGERS) {
  test(`under ${lockManager}, each race ends as it says`, async () => {
    const { gateway, db } = await setUp({ lockManager })
    const ui = await visit(gateway.url)
    const panel = await ui.panel('Race')
    const outcomes = {
      'Lost update': { balance: '120', event: 'commits' },
      'Version check': { balance: '110', event: 'VERSION_CONFLICT' },
      'Row lock': ROW_LOCK[lockManager],
      Timeout: { balance: '110', event: 'LOCK_TIMEOUT' },
      'Write skew': { balance: '-50', event: 'commits' },
    }
    for (const [title, { balance, event }] of Object.entries(outcomes)) {
      await ui.button(title).click()
      for (const _ of await panel.locator('.lg-step').all()) {
        await panel.locator('.lg-primary:enabled').dispatchEvent('click')
      }
      await expectText(panel.getByLabel('Final row'), `checking balance: "${balance}.00"`)
      expect(await panel.locator('.lg-expect').innerText()).toContain(`: ${balance}`)
      expect(await panel.locator('.lg-timeline td:nth-child(3)').allInnerTexts()).toContain(event)
    }
    const [{ total }] =
      await db.sql`select sum(balance) as total from accounts where owner in ('checking', 'savings')`
    expect(total).toBe('-100.00')
    expect(gateway.service.open.size).toBe(0)
  })
}

test('a race that is abandoned while B waits is rolled back', async () => {
  const { gateway, db } = await setUp({ lockManager: 'pessimistic' })
  const ui = await visit(gateway.url)
  const ways = [
    () => ui.button('Start over').click(),
    () =>
      ui.page
        .getByLabel('Hide Race')
        .click()
        .then(() => ui.panel('Race')),
    () => ui.page.goto('about:blank'),
  ]
  const panel = await ui.panel('Race')
  for (const abandon of ways) {
    await ui.button('Row lock').click()
    await ui.button('Step A').click()
    await expectText(panel.getByLabel('Transaction A'), 'holding')
    await ui.button('Step B').click()
    await db.untilBlocked()
    await abandon()
    await until(() => gateway.service.open.size === 0)
    await until(async () => (await db.leaks()).length === 0)
    expect(await db.lockOn("accounts where owner = 'checking'")).toBe('free')
  }
})
