import { z } from 'zod'
import { didYouMean } from '../support/suggest.ts'
import { quote } from './redact.ts'
import * as values from './values.ts'

/** The kinds of config key: how each is read, what a bad value is told, and what editors accept. */

interface Field<T> {
  read(value: unknown): T | undefined
  expected: string
  json: Record<string, unknown>
  /** The value is never quoted. */
  secret?: boolean
}

export function field<T>({ read, expected, json, secret }: Field<T>) {
  return z
    .unknown()
    .meta(json)
    .transform((input, context) => {
      const value = read(input)
      if (value !== undefined) return value
      const found = secret || input === undefined ? '' : `, not ${quote(input)}`
      context.issues.push({ code: 'custom', input, message: `Expected ${expected}${found}.` })
      return z.NEVER
    })
}

function within(read: (value: unknown) => number | undefined, min: number, max: number) {
  return (value: unknown) => {
    const number = read(value)
    return number !== undefined && number >= min && number <= max ? number : undefined
  }
}

export const text = field({ read: values.readText, expected: 'a name', json: { type: 'string' } })

export const flag = field({ read: values.readBoolean, expected: 'true or false', json: { type: 'boolean' } })

export function matching(pattern: RegExp, expected: string) {
  // A larger number has been rounded by now, so it has to be written in quotes.
  const read = (value: unknown) =>
    values.readText(Number.isSafeInteger(value) ? String(value) : value)?.match(pattern)?.[0]
  return field({ read, expected, json: { type: 'string', pattern: pattern.source } })
}

export function integer(min: number, max = values.MAX_INT) {
  return field({
    read: within(values.readInteger, min, max),
    expected: `a whole number from ${min} to ${max}`,
    json: { type: 'integer', minimum: min, maximum: max },
  })
}

export function duration(min: -1 | 1) {
  const range = min === -1 ? 'from -1 (no limit)' : 'from 1'
  return field({
    read: within(values.readDuration, min, values.MAX_INT),
    expected: `milliseconds ${range} to ${values.MAX_INT}, or a duration of that size such as "30s"`,
    json: { anyOf: [{ type: 'integer', minimum: min, maximum: values.MAX_INT }, { type: 'string' }] },
  })
}

export const size = field({
  read: within(values.readSize, 1, values.MAX_INT),
  expected: 'bytes, or a size such as "10MB", above 0 and below 2GB',
  json: { anyOf: [{ type: 'integer', minimum: 1, maximum: values.MAX_INT }, { type: 'string' }] },
})

/** Also takes one text with commas, which is all that an environment variable can hold. */
export function list<Item extends z.ZodType>(item: Item) {
  const split = (value: unknown) =>
    typeof value === 'string' ? value.split(',').filter((each) => each.trim() !== '') : value
  return z.preprocess(split, z.array(item, 'Expected a list.'))
}

/** A key with nothing after it counts as left out. */
function withoutNulls(value: unknown): unknown {
  if (!values.isPlainObject(value)) return value
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, each ?? undefined]))
}

export function named<Item extends z.ZodType>(item: Item) {
  return z.preprocess(withoutNulls, z.record(z.string(), item, 'Expected names, each followed by a colon.'))
}

export function section<Shape extends z.ZodRawShape>(shape: Shape, otherwise = '') {
  const known = Object.keys(shape)
  const error = (issue: z.core.$ZodRawIssue) =>
    issue.code === 'unrecognized_keys'
      ? issue.keys.map((key) => unknownKey(key, known)).join(' ')
      : `Expected ${otherwise}"key: value" pairs, with keys such as ${known.slice(0, 2).join(' and ')}.`
  return z.preprocess(withoutNulls, z.strictObject(shape, { error }))
}

function unknownKey(key: string, known: string[]): string {
  // Without a space after its colon, a key swallows its value, which may be a secret.
  const name = key.replace(/([:=\s]).+/s, '$1…')
  return `Unknown key "${name}". ${didYouMean(name, known)}`
}
