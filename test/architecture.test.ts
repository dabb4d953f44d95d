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

/** Imports of types count too. */
const imports = new Map(
  sources.map((path) => [
    path,
    [...readFileSync(join('src', path), 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)].map(
      ([, target]) => relative('src', join('src', dirname(path), target)),
    ),
  ]),
)
const importsWhere = (isWrong) =>
  sources.flatMap((path) =>
    imports.get(path).flatMap((target) => (isWrong(path, target) ? `${path} imports ${target}` : [])),
  )

test('every source file is in a layer, and imports only from its own or a lower one', () => {
  expect(sources.filter((path) => layerOf(path) < 0)).toEqual([])
  expect(importsWhere((path, target) => layerOf(target) < layerOf(path))).toEqual([])
})

test('no files import each other in a circle', () => {
  const reachedFrom = (start) => {
    const reached = new Set([start])
    for (const path of reached) for (const target of imports.get(path) ?? []) reached.add(target)
    return reached
  }
  const reach = new Map(sources.map((path) => [path, reachedFrom(path)]))
  expect(importsWhere((path, target) => reach.get(target)?.has(path))).toEqual([])
})

test('planning knows nothing of running', () => {
  const plans = (path) => /^(graphql\/(plan|arguments)|transaction\/plan)\//.test(path)
  const runs = (path) => /^(graphql\/run|transaction\/(run|send|lifecycle))\/|^database\/session/.test(path)
  expect(importsWhere((path, target) => plans(path) && runs(target))).toEqual([])
})
