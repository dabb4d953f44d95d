import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { configJsonSchema, settablePaths } from '../../src/config/json-schema.ts'

const read = (name: string) => readFileSync(new URL(`../../${name}`, import.meta.url), 'utf8')

test('lockgate.schema.json is up to date (npm run generate)', () => {
  expect(JSON.parse(read('lockgate.schema.json'))).toEqual(configJsonSchema())
})

test('docs/config.md names every key', () => {
  const page = read('docs/config.md')
  expect(settablePaths().filter((path) => !page.includes(`\`${path.join('.')}\``))).toEqual([])
})
