import { existsSync, readdirSync } from 'node:fs'
import { dirname, extname, resolve } from 'node:path'
import { SetupError } from '../support/errors.ts'
import { parseJson } from './json.ts'
import type { Layer } from './layers.ts'
import { importModule } from './module.ts'
import { quote } from './redact.ts'
import { readTextFile } from './text-file.ts'
import { isPlainObject } from './values.ts'
import { parseYaml } from './yaml.ts'

const NAMES = ['yaml', 'yml', 'json', 'ts', 'js', 'mjs'].map((extension) => `lockgate.config.${extension}`)

/** The name of the folder's config file, if it has one. */
export function findConfigFile(folder: string, warnings: string[]): string | undefined {
  const found = NAMES.filter((name) => existsSync(resolve(folder, name)))
  if (found.length > 1) {
    throw new SetupError(
      `There is more than one config file: ${found.join(', ')}. Keep one, or choose with --config.`,
    )
  }
  const nearMiss = /^lockgate\.(config\.\w+(\.txt)?|ya?ml|json)$/i
  for (const name of found.length === 0 ? readdirSync(folder) : []) {
    if (nearMiss.test(name))
      warnings.push(`${name} is not read. A config file is named one of ${NAMES.join(', ')}.`)
  }
  return found[0]
}

export async function readConfigFile(name: string, folder: string): Promise<Layer> {
  const file = resolve(folder, name)
  if (!existsSync(file))
    throw new SetupError(`There is no config file ${quote(name)} (looked from ${folder}).`)
  const content = await parse(file, name)
  if (!isPlainObject(content)) {
    throw new SetupError(
      `${name}: Expected "key: value" pairs, such as "port: 4000", with a space after the colon.`,
    )
  }
  const { $schema: _forEditors, ...values } = content
  return { label: name, folder: dirname(file), values }
}

async function parse(file: string, name: string): Promise<unknown> {
  const extension = extname(file).toLowerCase()
  if (/^\.ya?ml$/.test(extension)) return parseYaml(readTextFile(file, name), name) ?? {}
  if (/^\.jsonc?$/.test(extension)) return parseJson(readTextFile(file, name), name) ?? {}
  if (!/^\.[cm]?[jt]s$/.test(extension)) {
    throw new SetupError(`${name}: A config file's name ends in .yaml, .yml, .json, .ts, .js or .mjs.`)
  }
  const config = await (await importModule(file)).default
  if (isPlainObject(config)) return config
  throw new SetupError(`${name}: Its default export must be the config: export default { port: 4000 }`)
}
