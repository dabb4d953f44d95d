import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { parse } from 'yaml'
import { resolveSettings } from '../../src/config/resolve.ts'
import { setUp } from '../support/gateway.ts'
import { blocks } from './markdown.ts'

const PAGES = [
  'README.md',
  'examples/README.md',
  ...readdirSync('docs').map((name) => `docs/${name}`),
].filter((name) => name.endsWith('.md'))
const text = (page) => readFileSync(page, 'utf8')

// The recipes have variables and replies, and a test of their own.
test('every operation in the manual runs on the demo', async () => {
  const { gateway } = await setUp({ lockManager: 'pessimistic' })
  const operations = PAGES.filter((page) => page !== 'docs/recipes.md').flatMap((page) =>
    blocks(page, 'graphql'),
  )
  expect(operations.length).toBeGreaterThanOrEqual(3)
  for (const operation of operations) await gateway.data(operation)
})

test("the config page's example is a valid config", async () => {
  const { settings } = await resolveSettings(parse(blocks('docs/config.md', 'yaml')[0]))
  expect(settings).toMatchObject({ lockTimeout: 3000, lockManager: { name: 'pessimistic' } })
})

test('every link between pages leads somewhere', () => {
  const anchorsOf = (page) =>
    [...text(page).matchAll(/^#+ (.+)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const broken = PAGES.flatMap((page) =>
    [...text(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page
      return existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)) ? [] : `${page}: ${link}`
    }),
  )
  expect(broken).toEqual([])
})
