import { SetupError } from '../support/errors.ts'
import { quote } from './redact.ts'

export interface ManagerSpec {
  /** A built-in manager's name, or a module's path, as typed. */
  name: string
  isPath: boolean
  options: Map<string, string>
}

/** Tried first, because a path may have brackets of its own. */
const MODULE = /^([^=]*?\.[cm]?[jt]s)\s*(\(.*)?$/is
const OPTION = /^([A-Za-z_][\w.-]*)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s,()"'=][^,()=]*))\s*(?:,|$)/

/** Reads `name` or `name(Option=value, ...)`. A value with a comma, a bracket or `=` goes in quotes. */
export function parseManagerSpec(spec: string): ManagerSpec {
  const text = spec.trim()
  const [, head = '', brackets] = MODULE.exec(text) ?? /^([^(]*)(\(.*)?$/s.exec(text) ?? []
  const name = head.trim()
  const isPath = MODULE.test(name) || /^(\.{0,2}|[a-z]:)[\\/]/i.test(name)
  if (name === '') throw new SetupError('The name of the lock manager is missing.')
  if (!MODULE.test(name) && /[)=]/.test(name)) {
    throw new SetupError('The opening bracket is missing. Write name(Option=value, Other=value).')
  }
  if (brackets === undefined) return { name, isPath, options: new Map() }
  if (!brackets.endsWith(')')) {
    const fault = brackets.includes(')')
      ? 'There is text after the closing bracket'
      : 'The closing bracket is missing'
    throw new SetupError(`${fault}. Write name(Option=value, Other=value).`)
  }
  return { name, isPath, options: parseOptions(brackets.slice(1, -1)) }
}

function parseOptions(text: string): Map<string, string> {
  const options = new Map<string, string>()
  for (let rest = text.trim(); rest !== ''; ) {
    const [whole, name, double, single, bare = ''] = OPTION.exec(rest) ?? []
    if (whole === undefined || name === undefined) {
      throw new SetupError(
        `Cannot read the option ${quote(/^[^=,]*/.exec(rest)?.[0].trim())}. Write Option=value, with commas between options, and quotes around a value that has a comma, a bracket or "=".`,
      )
    }
    if ([...options.keys()].some((each) => each.toLowerCase() === name.toLowerCase())) {
      throw new SetupError(`The option ${name} is given twice. Keep one.`)
    }
    options.set(name, double ?? single ?? bare.trim())
    rest = rest.slice(whole.length).trim()
  }
  return options
}
