import { statSync } from 'node:fs'
import { join } from 'node:path'
import { parse } from 'dotenv'
import { SetupError } from '../support/errors.ts'
import { didYouMean } from '../support/suggest.ts'
import { settablePaths } from './json-schema.ts'
import { type Layer, layerOf } from './layers.ts'
import { readTextFile } from './text-file.ts'

export type Variables = Record<string, string | undefined>

const PREFIX = 'LOCKGATE_'

/** Each variable and the key that it sets. Of two for one key, the later wins. */
function variableNames(): Map<string, string[]> {
  const nameOf = (path: string[]) => PREFIX + path.join('_').replace(/[A-Z]/g, '_$&').toUpperCase()
  return new Map([
    ['DATABASE_URL', ['databaseUrl']],
    ['PORT', ['port']],
    ...settablePaths().map((path): [string, string[]] => [nameOf(path), path]),
  ])
}

/** An empty variable counts as unset. `place` follows a variable's name in messages. */
export function environmentLayers(
  variables: Variables,
  place: string,
  folder: string,
  warnings: string[],
): Layer[] {
  const known = variableNames()
  for (const name of Object.keys(variables)) {
    if (!name.toUpperCase().startsWith(PREFIX) || known.has(name)) continue
    // Not an error: Kubernetes, for one, sets LOCKGATE_SERVICE_HOST and the like for a service of that name.
    warnings.push(
      `${name}${place} is not a setting, and has no effect. ${didYouMean(name, [...known.keys()])}`,
    )
  }
  const set = [...known].filter(([name]) => variables[name]?.trim())
  for (const [name, path] of set) {
    const inner = set.find(([, other]) => other.join('.').startsWith(`${path.join('.')}.`))?.[0]
    if (inner) throw new SetupError(`${name} and ${inner}${place} contradict each other. Keep one.`)
    const winner = set.find(([other]) => other === PREFIX + name)?.[0]
    if (winner && variables[winner] !== variables[name]) {
      warnings.push(`${name}${place} has no effect, because ${winner} is set too.`)
    }
  }
  return set.map(([name, path]) => layerOf(path, variables[name], { label: name + place, folder }))
}

/** The variables of the folder's `.env`. Other programs may share the file, so only Lockgate's are checked. */
export function readDotenv(folder: string): Variables {
  const file = join(folder, '.env')
  // Python's virtual environments are often folders of this name.
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) return {}
  const text = readTextFile(file, '.env')
  const known = variableNames()
  const seen = new Set<string>()
  for (const [index, line] of text.split('\n').entries()) {
    const [, name = '', rest = ''] = /^\s*(?:export\s+)?([\w.-]+)(.*)/.exec(line) ?? []
    if (!known.has(name)) continue
    const fault = seen.has(name) ? 'is set twice. Keep one.' : ambiguity(rest)
    if (fault) throw new SetupError(`.env, line ${index + 1}: ${name} ${fault}`)
    seen.add(name)
  }
  return parse(text)
}

/** What follows a name, if dotenv would drop some of it, or other readers of `.env` would differ. */
function ambiguity(rest: string): string | undefined {
  const value = /^(?:\s*=|:\s)\s*(.*)/.exec(rest)?.[1]
  if (value === undefined) return 'has no "=". Write NAME=value.'
  if (/^[^'"`\s#][^\s#]*#/.test(value)) return 'has a # that may start a comment. Put the value in quotes.'
  if (/^(?!')[^#]*\$\{/.test(value))
    return 'refers to another variable, which is not expanded. Write the value out.'
  return undefined
}
