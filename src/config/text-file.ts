import { readFileSync } from 'node:fs'
import { messageOf, SetupError } from '../support/errors.ts'

/** Reads UTF-8 or UTF-16, with or without a byte-order mark, and with any line ending. */
export function readTextFile(file: string, label: string): string {
  let bytes: Buffer
  try {
    bytes = readFileSync(file)
  } catch (cause) {
    throw new SetupError(`Cannot read ${label} (${messageOf(cause)}).`, { cause })
  }
  const text = new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/^\uFEFF+/, '')
    .replace(/\r+\n|\r/g, '\n')
  const broken = text
    .split('\n')
    .findIndex((line) => line.includes('\0') || (line.includes('\uFFFD') && !isComment(line)))
  if (broken === -1) return text
  throw new SetupError(
    `${label}, line ${broken + 1}: The text is neither UTF-8 nor UTF-16. Save it as UTF-8.`,
  )
}

/** A comment in a legacy code page harms nothing. */
function isComment(line: string): boolean {
  return /^\s*(#|\/\/)/.test(line)
}

/** A config file starts with an ASCII character, so without a mark the place of the zero byte tells. */
export function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8'
}
