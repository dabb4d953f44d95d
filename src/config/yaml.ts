import { type ErrorCode, isScalar, LineCounter, parseDocument, visit } from 'yaml'
import { SetupError } from '../support/errors.ts'

/** The parser's own messages quote the source, which may hold a secret. */
const FIXES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'YAML is indented with spaces. Replace the tab.',
  BAD_INDENT: 'Check the indentation, and that every bracket is closed.',
  MISSING_CHAR: 'A quote, bracket, comma or colon is missing.',
  MULTIPLE_DOCS: 'A second document starts here. Remove the "---".',
  BAD_DQ_ESCAPE: 'A backslash in double quotes starts an escape. Use single quotes.',
}
const NO_BREAK_FIX = 'A colon is followed by a no-break space, as in text copied from a web page. Retype it.'
const GENERAL_FIX =
  'Write "key: value" with a space after the colon, check the indentation, and put quotes around a value that has special characters.'

export function parseYaml(text: string, label: string): unknown {
  const lineCounter = new LineCounter()
  const fail = (offset: number, message: string) =>
    new SetupError(`${label}, line ${lineCounter.linePos(offset).line}: ${message}`)
  // Values stay text, and each key reads its own: YAML would make a number of the name 007.
  const options = { schema: 'failsafe', customTags: ['null' as const], merge: true, uniqueKeys: false }
  const document = parseDocument(text, { ...options, lineCounter, logLevel: 'error', stringKeys: true })
  const [fault] = [...document.errors, ...document.warnings]
  if (fault) {
    const fix = /:\u00A0/.test(text) ? NO_BREAK_FIX : (FIXES[fault.code] ?? GENERAL_FIX)
    throw fail(fault.pos[0], `This is not valid YAML. ${fix}`)
  }
  visit(document, {
    Map(_, { items }) {
      const seen = new Set<unknown>()
      for (const { key } of items) {
        if (!isScalar(key)) continue
        if (seen.has(key.value))
          throw fail(key.range?.[0] ?? 0, `The key "${key.source}" is set twice. Keep one.`)
        seen.add(key.value)
      }
    },
    Alias(_, alias) {
      if (alias.resolve(document)) return
      throw fail(alias.range?.[0] ?? 0, 'A value that starts with * needs quotes.')
    },
  })
  try {
    return document.toJS()
  } catch {
    throw new SetupError(`${label}: Its aliases or "<<" keys cannot be expanded. Write the values out.`)
  }
}
