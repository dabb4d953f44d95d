import { parseArgs } from 'node:util'
import type { Flags } from '../config/load.ts'
import { quote } from '../config/redact.ts'
import { SetupError } from '../support/errors.ts'
import { didYouMean } from '../support/suggest.ts'
import { COMMANDS, type Command, FLAGS } from './command.ts'

export type Invocation =
  { kind: 'version' } | { kind: 'help'; name?: string } | { kind: 'run'; command: Command; flags: Flags }

export function parseArguments(args: string[]): Invocation {
  const { tokens, values, positionals } = parseArgs({
    args,
    strict: false,
    tokens: true,
    options: {
      ...Object.fromEntries(
        Object.entries(FLAGS).map(([name, { value }]) => [
          name,
          { type: value ? 'string' : 'boolean' } as const,
        ]),
      ),
      help: { type: 'boolean', short: 'h' },
      version: { type: 'boolean', short: 'v' },
    },
  })
  if (values.version) return { kind: 'version' }
  const askedForHelp = positionals[0] === 'help'
  const [name, extra] = positionals.slice(askedForHelp ? 1 : 0)
  const command = name === undefined ? undefined : findCommand(name)
  if (values.help || askedForHelp || args.length === 0) return { kind: 'help', name }

  const flags: Flags = {}
  for (const token of tokens) {
    if (token.kind !== 'option') continue
    const flag = (command ?? findCommand('serve')).flags.find((each) => each === token.name)
    if (flag === undefined) throw unknownFlag(token.rawName, name, command)
    const { value } = FLAGS[flag]
    if (!value && token.value !== undefined)
      throw new SetupError(`--${flag} takes no value. Give it alone, or leave it out.`)
    if (value && (!token.value || (!token.inlineValue && token.value.startsWith('--'))))
      throw new SetupError(`--${flag} needs a value: --${flag} ${value}`)
    if (flag in flags) throw new SetupError(`--${flag} is given twice. Keep one.`)
    flags[flag] = token.value ?? ''
  }
  if (!command) throw new SetupError(`Name a command: ${Object.keys(COMMANDS).join(', ')}.`)
  if (extra !== undefined) {
    throw new SetupError(
      `Unexpected argument ${quote(extra)}. A value follows its flag, in quotes if it has spaces. See "lockgate ${name} --help".`,
    )
  }
  return { kind: 'run', command, flags }
}

function findCommand(name: string): Command {
  const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined
  if (command) return command
  throw new SetupError(`Unknown command ${quote(name)}. ${didYouMean(name, Object.keys(COMMANDS))}`)
}

function unknownFlag(typed: string, name: string | undefined, command: Command | undefined): SetupError {
  const valid = (command?.flags ?? Object.keys(FLAGS)).map((flag) => `--${flag}`)
  if (Object.hasOwn(FLAGS, typed.slice(2))) {
    return new SetupError(`"lockgate ${name}" does not take ${typed}. It takes ${valid.join(', ')}.`)
  }
  return new SetupError(
    `Unknown flag ${quote(typed)}. ${didYouMean(typed, [...valid, '--help', '--version'])}`,
  )
}
