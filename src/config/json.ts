import { parse, printParseErrorCode, visit } from 'jsonc-parser'
import { SetupError } from '../support/errors.ts'

const OPTIONS = { allowTrailingComma: true, allowEmptyContent: true }

/** JSON, with comments and trailing commas. */
export function parseJson(text: string, label: string): unknown {
  const open: Set<string>[] = []
  const fail = (line: number, message: string) => new SetupError(`${label}, line ${line + 1}: ${message}`)
  visit(
    text,
    {
      onObjectBegin: () => void open.push(new Set()),
      onObjectEnd: () => void open.pop(),
      onObjectProperty(key, _offset, _length, line) {
        if (open.at(-1)?.has(key)) throw fail(line, `The key "${key}" is set twice. Keep one.`)
        open.at(-1)?.add(key)
      },
      onError(code, _offset, _length, line) {
        const fault = printParseErrorCode(code)
          .replace(/(?<=.)[A-Z]/g, ' $&')
          .toLowerCase()
        throw fail(line, `This is not valid JSON (${fault}). Check the commas, brackets and double quotes.`)
      },
    },
    OPTIONS,
  )
  return parse(text, [], OPTIONS)
}
