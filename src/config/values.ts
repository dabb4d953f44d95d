import { parseUrl } from '../database/connection/url.ts'
import type { Isolation } from '../support/settings.ts'

/** Values as people type them. Each reader returns undefined for what it cannot read without guessing. */

/** The most that PostgreSQL's timeouts and Node's timers take. */
export const MAX_INT = 2 ** 31 - 1

export const ISOLATIONS: readonly Isolation[] = ['read committed', 'repeatable read', 'serializable']

const DURATION_UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
]

const SIZE_UNITS: [RegExp, number][] = [
  [/^(b|bytes?)$/, 1],
  [/^ki?b$/, 2 ** 10],
  [/^mi?b$/, 2 ** 20],
  [/^gi?b$/, 2 ** 30],
]

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === null || prototype === Object.prototype
}

function fold(value: unknown): string {
  return ['string', 'number', 'boolean'].includes(typeof value) ? String(value).trim().toLowerCase() : ''
}

export function readText(value: unknown): string | undefined {
  return (typeof value === 'string' && value.trim()) || undefined
}

export function readBoolean(value: unknown): boolean | undefined {
  if (['true', 'yes', 'on', '1'].includes(fold(value))) return true
  return ['false', 'no', 'off', '0'].includes(fold(value)) ? false : undefined
}

/** `1.000` is refused: it is one to some people, and a thousand to others. */
export function readInteger(value: unknown): number | undefined {
  const text = fold(value)
  return /^[-+]?\d+(_\d{3})*(\.00?)?$/.test(text) ? Number(text.replaceAll('_', '')) || 0 : undefined
}

export const readDuration = (value: unknown) => readQuantity(value, DURATION_UNITS)
export const readSize = (value: unknown) => readQuantity(value, SIZE_UNITS)

function readQuantity(value: unknown, units: [RegExp, number][]): number | undefined {
  const [, amount, unit] = /^(\d*\.?\d+)\s*([a-z]+)$/.exec(fold(value)) ?? []
  if (unit === undefined) return readInteger(value)
  const factor = units.find(([spelling]) => spelling.test(unit))?.[1]
  if (factor === undefined || (factor === 1 && amount?.includes('.'))) return undefined
  // Rounded up, so that a short wait never becomes no wait. The first rounding removes binary noise.
  return Math.ceil(Number((Number(amount) * factor).toPrecision(15)))
}

export function readIsolation(value: unknown): Isolation | undefined {
  return ISOLATIONS.find((name) => name.replace(' ', '') === fold(value).replace(/[\s_-]/g, ''))
}

export function readHost(value: unknown): string | undefined {
  const host = fold(value).replace(/^\[(.*)\]$/, '$1')
  const valid = /^[\w.-]+$/.test(host) || (host.includes(':') && URL.canParse(`http://[${host}]`))
  return valid ? host : undefined
}

export function readHttpUrl(value: unknown): string | undefined {
  const text = readText(value)
  return text && /^https?:\/\//i.test(text) && URL.canParse(text) ? text : undefined
}

/** In the form in which a browser sends it. */
export function readWebOrigin(value: unknown): string | undefined {
  if (readText(value) === '*') return '*'
  const text = readHttpUrl(value)
  if (text === undefined || text.includes('*')) return undefined
  const { href, origin } = new URL(text)
  return href === `${origin}/` ? origin : undefined
}

export function readDatabaseUrl(value: unknown): string | undefined {
  const text = readText(value)?.replace(/^postgres(ql)?:\/\//i, (scheme) => scheme.toLowerCase())
  return text !== undefined && parseUrl(text) ? text : undefined
}
