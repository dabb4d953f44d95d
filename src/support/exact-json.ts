import { randomUUID } from 'node:crypto'

/**
 * JSON whose numbers survive a round trip. Node 20 has no `JSON.rawJSON`, so a number that a double cannot
 * hold crosses `JSON.parse` and `JSON.stringify` as a string behind a mark that no input can guess.
 */
const MARK = randomUUID()
const MARKED = new RegExp(`"${MARK}([-+.\\deE]+)"`, 'g')
const MAY_BE_INEXACT = /[\d.]{16}|\d[eE][+-]?\d{3}/
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g

/** True while `stringifyExact` runs. At any other time the mark would end up in a message, a log or a table. */
let marking = false

/** A number that a double cannot hold. Code that does not know it sees its digits, or the nearest double. */
export class ExactNumber {
  readonly text: string

  constructor(text: string) {
    this.text = text
  }

  toJSON(): string {
    return marking ? MARK + this.text : this.text
  }

  toString(): string {
    return this.text
  }

  valueOf(): number {
    return Number(this.text)
  }
}

function significantDigits(number: string): string {
  const digits = number.replace(/[eE].*|\D/g, '')
  let end = digits.length
  while (digits[end - 1] === '0') end--
  return digits.slice(0, end).replace(/^0+/, '')
}

/** A plain number where that loses nothing. */
export function exactNumber(text: string): number | ExactNumber {
  const number = Number(text)
  const exact = Number.isFinite(number) && significantDigits(String(number)) === significantDigits(text)
  return exact ? number : new ExactNumber(text)
}

export function parseExact(json: string): unknown {
  // Parsed as it stands first, so that only valid JSON is scanned.
  const plain: unknown = JSON.parse(json)
  if (!MAY_BE_INEXACT.test(json)) return plain
  const marked = json.replace(TOKEN, (token) =>
    token.startsWith('"') || typeof exactNumber(token) === 'number' ? token : `"${MARK}${token}"`,
  )
  if (marked.length === json.length) return plain
  return JSON.parse(marked, (_key, value: unknown) =>
    typeof value === 'string' && value.startsWith(MARK) ? new ExactNumber(value.slice(MARK.length)) : value,
  )
}

export function stringifyExact(value: unknown): string {
  const before = marking
  marking = true
  try {
    const json = JSON.stringify(value)
    return json.includes(MARK) ? json.replace(MARKED, '$1') : json
  } finally {
    marking = before
  }
}
