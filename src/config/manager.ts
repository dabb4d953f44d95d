import { resolve } from 'node:path'
import { BUILT_IN_MANAGERS } from '../locking/built-in.ts'
import { messageOf, SetupError } from '../support/errors.ts'
import { didYouMean } from '../support/suggest.ts'
import { assertManager } from './manager-shape.ts'
import { type ManagerSpec, parseManagerSpec } from './manager-spec.ts'
import { importModule } from './module.ts'
import { quote, redact } from './redact.ts'
import type { ChosenManager } from './types.ts'
import { readBoolean } from './values.ts'

/** Turns the value of `lockManager` into a manager. A path starts from `folder`. */
export async function chooseManager(value: string | object, folder: string): Promise<ChosenManager> {
  if (typeof value !== 'string') {
    assertManager(value)
    return { manager: value, spec: value.name }
  }
  const spec = parseManagerSpec(value)
  return spec.isPath ? fromModule(spec, folder) : builtIn(spec)
}

function builtIn(spec: ManagerSpec): ChosenManager {
  const name = spec.name.toLowerCase()
  const entry = Object.entries(BUILT_IN_MANAGERS).find(([each]) => each === name)?.[1]
  if (!entry) {
    const names = Object.keys(BUILT_IN_MANAGERS)
    throw new SetupError(
      `Unknown lock manager ${quote(spec.name)}. ${didYouMean(name, names)} There are ${names.join(', ')}, and paths such as ./my-manager.js.`,
    )
  }
  const known: readonly string[] = entry.options
  const options = Object.fromEntries(known.map((option) => [option, false]))
  for (const [typed, text] of spec.options) {
    const option = known.find((each) => each.toLowerCase() === typed.toLowerCase())
    if (option === undefined) {
      const hint = known.length > 0 ? didYouMean(typed, known) : 'It takes no options.'
      throw new SetupError(`The ${name} lock manager has no option "${typed}". ${hint}`)
    }
    const value = readBoolean(text)
    if (value === undefined)
      throw new SetupError(`The option ${option} is true or false, not ${quote(text)}.`)
    options[option] = value
  }
  return { manager: entry.create(options), spec: print(name, options) }
}

async function fromModule(
  { name: path, options: texts }: ManagerSpec,
  folder: string,
): Promise<ChosenManager> {
  let manager = (await importModule(resolve(folder, path))).default
  const options = Object.fromEntries([...texts].map(([name, text]) => [name, typedValue(text)]))
  if (typeof manager === 'function') {
    try {
      manager = await manager(options)
    } catch (cause) {
      throw new SetupError(`The default export of ${path} threw: ${messageOf(cause)}`, { cause })
    }
  } else if (manager === undefined) {
    throw new SetupError(`${path} has no default export. Export a manager, or a function that returns one.`)
  } else if (texts.size > 0) {
    throw new SetupError(
      `${path} exports a plain manager, which takes no options. Remove them, or export a function of the options.`,
    )
  }
  assertManager(manager)
  return { manager, spec: `${manager.name}, from ${print(path, options)}` }
}

/** Only what prints back as it was typed becomes a number, so that `007` and long ids lose nothing. */
function typedValue(text: string): string | number | boolean {
  if (/^(true|false)$/i.test(text)) return text.toLowerCase() === 'true'
  return Number.isFinite(Number(text)) && String(Number(text)) === text ? Number(text) : text
}

function print(name: string, options: Record<string, unknown>): string {
  const pairs = Object.entries(options).map(([option, value]) => redact(`${option}=${value}`))
  return pairs.length > 0 ? `${name}(${pairs.join(', ')})` : name
}
