import { parse as parseArray } from 'postgres-array'
import { badInput } from '../support/errors.ts'
import { parseExact, stringifyExact } from '../support/exact-json.ts'
import type { Column, ColumnType, Kind } from './model.ts'
import { isoTimestamp } from './timestamps.ts'

/** Every value crosses to and from PostgreSQL in its text form, so that no driver can round it. */
export type Cell = string | null

/** A UUID as PostgreSQL writes it. */
export const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/

/** JSON's `null`, which is a value, as opposed to SQL's. */
const JSON_NULL = { toJSON: () => null }

export const isTrue = (text: string) => text.startsWith('t')
export const bytesOf = (text: string) => Buffer.from(text.slice(2), 'hex')

const DECODERS: Partial<Record<Kind, (text: string) => unknown>> = {
  int: Number,
  float: Number,
  boolean: isTrue,
  json: (text) => parseExact(text) ?? JSON_NULL,
  bytes: (text) => bytesOf(text).toString('base64'),
  timestamp: isoTimestamp,
  timestamptz: isoTimestamp,
}

/** Converts a cell, or each element of it if it is an array. */
export function mapCell(type: ColumnType, cell: Cell, convert?: (text: string) => unknown): unknown {
  if (cell === null) return null
  if (type.dimensions > 0) return parseArray(cell, convert ?? String)
  return convert ? convert(cell) : cell
}

/** The value that clients see. */
export function decode({ type }: Column, cell: Cell): unknown {
  return mapCell(type, cell, DECODERS[type.kind])
}

/** The text form of a value that a client sent. */
export function encode(column: Column, value: unknown, dimensions = column.type.dimensions): Cell {
  if (value === null || value === undefined) return null
  if (dimensions > 0 && Array.isArray(value)) {
    const elements = value.map((element: unknown) => {
      const cell = encode(column, element, dimensions - 1)
      return cell === null ? 'NULL' : dimensions > 1 ? cell : `"${cell.replace(/["\\]/g, '\\$&')}"`
    })
    return `{${elements.join(',')}}`
  }
  if (column.type.kind === 'json') return stringifyExact(value)
  if (column.type.kind === 'bytes') return `\\x${Buffer.from(String(value), 'base64').toString('hex')}`
  return checkedText(column, Object.is(value, -0) ? '-0' : String(value))
}

export function checkedText(column: Column, text: string): string {
  if (!/[\0\p{Surrogate}]/u.test(text)) return text
  throw badInput(
    `${column.field} holds a NUL or half a surrogate pair, which PostgreSQL cannot store. Remove it.`,
  )
}

/** NaN is greater than every number in PostgreSQL, so it would pass a guard. */
export function isFiniteCell({ type }: Column, cell: Cell): boolean {
  return !((type.kind === 'decimal' || type.kind === 'float') && /NaN|Infinity/.test(cell ?? ''))
}

export function requireFinite(column: Column, cell: Cell): Cell {
  if (isFiniteCell(column, cell)) return cell
  throw badInput(`${column.field} must be a finite number, and is ${cell}.`)
}

/** PostgreSQL would round a number that is finer than its column, and a transfer could then make money. */
export function checkScale(column: Column, cell: Cell): Cell {
  const { kind, scale } = column.type
  if (cell === null || kind !== 'decimal' || scale === undefined) return cell
  const point = cell.indexOf('.')
  const plain = scale >= 0 && !/[e{]/i.test(cell)
  if (plain && (point < 0 || cell.length - point - 1 <= scale)) return cell
  for (const [, whole = '', fraction = '', exponent = 0] of cell.matchAll(
    /(\d*)\.?(\d*)(?:e([+-]?\d+))?/gi,
  )) {
    const kept = whole.length + Number(exponent) + scale
    if (!/[1-9]/.test((whole + fraction).slice(Math.max(0, kept)))) continue
    throw badInput(`${column.field} keeps ${scale} decimal places, and this value has more. Round it first.`)
  }
  return cell
}
