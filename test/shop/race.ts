import { expect } from 'vitest'
import { expectText, openPage } from '../playground/browser.ts'

/** Two customers have the lantern on their pages, and both press Buy before either request is let through. */
export async function raceForTheLantern(url: string) {
  const pages = await Promise.all(['first', 'second'].map((name) => openPage(`${url}?name=${name}`)))
  const lantern = (page) => page.locator('#products li', { hasText: 'lantern' })
  const held = []
  for (const { page } of pages) {
    await expectText(lantern(page), '(1 left)')
    await page.route('**/graphql', (route) => {
      if (!route.request().postData()?.includes('Buy')) return route.continue()
      if (held.push(route) === 2) return Promise.all(held.map((each) => each.continue()))
    })
  }
  await Promise.all(pages.map(({ page }) => lantern(page).getByRole('button').click()))
  const outcomes = []
  for (const { page } of pages) {
    await expectText(lantern(page), '(0 left)')
    const orders = await page.locator('#orders li', { hasText: 'lantern' }).count()
    outcomes.push([await page.getByRole('status').innerText(), orders])
  }
  expect(outcomes.sort()).toEqual([
    ['It is yours, for 80.00.', 1],
    ['Sorry, that has just sold out.', 0],
  ])
}
