import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { parse } from 'yaml'
import { resolveSettings } from '../../src/config/resolve.ts'
import { FUNCTIONS } from '../../src/expression/vocabulary.ts'
import { setUp } from '../support/gateway.ts'
import { blocks } from './markdown.ts'

const PAGES = [
  'README.md',
  'examples/README.md',
  'examples/shop/README.md',
  'examples/tpcc/README.md',
  ...readdirSync('docs').map((name) => `docs/${name}`),
].filter((name) => name.endsWith('.md'))
const text = (page) => readFileSync(page, 'utf8')

/** These pages have tables or functions of their own, and so tests of their own. */
const APART = ['recipes', 'functions', 'guide', 'security'].map((name) => `docs/${name}.md`)

test('every operation in the manual runs on the demo', async () => {
  const { gateway } = await setUp({ lockManager: 'pessimistic', operations: 'operations' })
  const operations = PAGES.filter((page) => !APART.includes(page)).flatMap((page) => blocks(page, 'graphql'))
  expect(operations.length).toBeGreaterThanOrEqual(3)
  for (const operation of operations) await gateway.data(operation)
})

test('the page on functions gives the reply shown', async () => {
  const [sql, config, request, reply] = ['sql', 'yaml', 'graphql', 'json'].map(
    (language) => blocks('docs/functions.md', language)[0],
  )
  const { db, another } = await setUp()
  await db.sql.unsafe(sql)
  const gateway = await another(parse(config))
  expect(await gateway.data(request)).toEqual(JSON.parse(reply))
  expect((await gateway.send(request.replace('ratio: 4', 'ratio: 1'))).code).toBe('REJECTED')
})

test('the page on expressions lists exactly the functions that there are', () => {
  const table = text('docs/expressions.md').split('| functions for')[1].split('\n\n')[0]
  expect(table.match(/(?<=`)\w+(?=`)/g).toSorted()).toEqual(FUNCTIONS.toSorted())
})

test("the config page's example is a valid config", async () => {
  for (const example of blocks('docs/config.md', 'yaml')) {
    const { settings } = await resolveSettings(parse(example))
    expect(settings).toMatchObject({ lockTimeout: 3000, lockManager: { name: 'pessimistic' } })
  }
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
