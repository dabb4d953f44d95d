import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'
import { afterAll, test as anyTest, expect, onTestFinished } from 'vitest'
import { until } from '../support/database.ts'

const executablePath = ['chromium', 'chromium-browser', 'google-chrome']
  .flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, name)))
  .find(existsSync)

/** A test that needs the browser. Without one it is skipped, and says so. */
export function test(name: string, body) {
  if (executablePath) return anyTest(name, { timeout: 300_000 }, body)
  process.stderr.write(`Skipped, because chromium is not on PATH: ${name}\n`)
  return anyTest.skip(name, body)
}

let launched
afterAll(async () => (await launched)?.close(), 60_000)

/**
 * Opens a page in a fresh profile. When the test ends, the page must have asked no other origin for
 * anything, thrown nothing, and broken no rule of its Content-Security-Policy.
 */
export async function openPage(url: string, options = {}) {
  launched ??= chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] })
  const context = await (await launched).newContext({ viewport: { width: 1440, height: 860 }, ...options })
  const page = await context.newPage()
  page.setDefaultTimeout(20_000)
  const [requests, faults] = [[], []]
  context.on('request', (request) => requests.push(request))
  page.on('pageerror', (error) => faults.push(error.message))
  page.on(
    'console',
    (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()),
  )
  onTestFinished(async () => {
    await context.close()
    expect(new Set(requests.map((request) => new URL(request.url()).origin))).toEqual(
      new Set([new URL(url).origin]),
    )
    expect(faults).toEqual([])
  })
  await page.goto(url)
  return { page, requests }
}

/** Opens the playground. */
export async function visit(url: string, options = {}) {
  const { page, requests } = await openPage(url, options)
  const editors = {
    query: page.locator('.graphiql-query-editor .CodeMirror'),
    variables: page.locator('.graphiql-editor-tool .CodeMirror').first(),
    headers: page.locator('.graphiql-editor-tool .CodeMirror').nth(1),
    response: page.locator('.graphiql-response .CodeMirror'),
  }
  for (const editor of Object.values(editors)) await editor.waitFor({ state: 'attached' })
  await page.getByRole('heading', { name: 'Examples' }).waitFor()
  const text = (name) => editors[name].evaluate((element) => element.CodeMirror.getValue())
  const type = (name, value) =>
    editors[name].evaluate((element, value) => element.CodeMirror.setValue(value), value)
  const button = (name, within = page) => within.getByRole('button', { name, exact: true })
  const reply = async () => JSON.parse(await until(() => text('response')))

  /** Starts the tab's operation, or `query` in its place. */
  async function start(query?: string) {
    if (query) await type('query', query)
    await type('response', '')
    await page.locator('.graphiql-execute-button').dispatchEvent('click')
  }

  return {
    page,
    requests,
    text,
    type,
    button,
    start,
    reply,
    run: (query?: string) => start(query).then(reply),
    /** Presses a button of the tab's transaction, and returns the reply. */
    async end(name) {
      await type('response', '')
      await button(name, page.locator('.lg-bar')).dispatchEvent('click')
      return reply()
    },
    async panel(name) {
      await page.getByLabel(`Show ${name}`).click()
      return page.getByRole('region', { name, exact: true })
    },
  }
}

/** Waits until an element's text matches. */
export const expectText = (locator, pattern) =>
  expect.poll(() => locator.innerText(), { timeout: 20_000, interval: 20 }).toMatch(pattern)

export const MANAGERS = ['pessimistic', 'version', 'mixed', 'none']
