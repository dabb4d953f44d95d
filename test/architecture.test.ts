import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { expect, test } from 'vitest'

/** The rows of the table in the docs, top first. */
const layers = readFileSync('docs/architecture.md', 'utf8')
  .split('\n## ')[0]
  .split('\n')
  .filter((line) => /^\| `/.test(line))
  .map((line) => line.split('|')[1].match(/[\w.]+\/?(?=`)/g))
const layerOf = (path) => layers.findIndex((names) => names.some((name) => path.startsWith(name)))
const sources = readdirSync('src', { recursive: true, encoding: 'utf8' }).filter((path) =>
  /\.tsx?$/.test(path),
)

test('every source file is in a layer, and imports only from its own or a lower one', () => {
  const upward = sources.flatMap((path) =>
    [...readFileSync(join('src', path), 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)]
      .map(([, target]) => relative('src', join('src', dirname(path), target)))
      .filter((target) => layerOf(target) < layerOf(path))
      .map((target) => `${path} imports ${target}`),
  )
  expect(sources.filter((path) => layerOf(path) < 0)).toEqual([])
  expect(upward).toEqual([])
})
