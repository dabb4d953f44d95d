import { GraphQLError, GraphQLScalarType, Kind, type ValueNode } from 'graphql'
import { UUID } from '../../catalog/values.ts'
import { ExactNumber, exactNumber } from '../../support/exact-json.ts'

function refuse(name: string, form: string): never {
  throw new GraphQLError(`${name} must be ${form}.`, {
    extensions: { code: 'BAD_USER_INPUT', retryable: false },
  })
}

interface TextScalar {
  name: string
  form: string
  pattern: RegExp
  acceptsNumbers?: boolean
  normalise?(text: string): string
  /** For what a custom resolver returns. Generated fields give text already. */
  print?(value: unknown): unknown
}

function textScalar({
  name,
  form,
  pattern,
  acceptsNumbers,
  normalise = String,
  print = String,
}: TextScalar): GraphQLScalarType {
  const parse = (text: string | undefined) =>
    text !== undefined && pattern.test(text) ? normalise(text) : refuse(name, form)
  return new GraphQLScalarType({
    name,
    description: `${form.charAt(0).toUpperCase()}${form.slice(1)}.`,
    serialize: (value) =>
      typeof value === 'string' ? value : Array.isArray(value) ? refuse(name, form) : print(value),
    parseValue: (value) =>
      parse(typeof value === 'string' ? value : acceptsNumbers ? exactText(value) : undefined),
    parseLiteral(node) {
      const isNumber = node.kind === Kind.INT || node.kind === Kind.FLOAT
      return parse(node.kind === Kind.STRING || (acceptsNumbers && isNumber) ? node.value : undefined)
    },
  })
}

/** A whole number beyond 2^53 may have been rounded before it was sent, so it is refused. */
function exactText(value: unknown): string | undefined {
  if (value instanceof ExactNumber) return value.text
  if (typeof value === 'bigint') return String(value)
  return typeof value === 'number' && Math.abs(value) <= Number.MAX_SAFE_INTEGER ? String(value) : undefined
}

function jsonLiteral(node: ValueNode, variables?: Record<string, unknown> | null): unknown {
  switch (node.kind) {
    case Kind.INT:
    case Kind.FLOAT:
      return exactNumber(node.value)
    case Kind.LIST:
      return node.values.map((each) => jsonLiteral(each, variables))
    case Kind.OBJECT:
      return Object.fromEntries(
        node.fields.map(({ name, value }) => [name.value, jsonLiteral(value, variables)]),
      )
    case Kind.VARIABLE:
      return variables?.[node.name.value]
    case Kind.NULL:
      return null
    default:
      return node.value
  }
}

const iso = (value: unknown) =>
  value instanceof Date ? value.toISOString().replace('Z', '000Z') : String(value)
const DAY = String.raw`\d{4,7}-\d\d-\d\d`
const TIME = String.raw`${DAY}[T ]\d\d:\d\d(:\d\d(\.\d{1,6}0*)?)?`
const moment = (pattern: string) => new RegExp(`^(${pattern}( BC)?|-?infinity)$`, 'i')

/** Scalars that lose nothing on a round trip. */
export const SCALARS = {
  BigInt: textScalar({
    name: 'BigInt',
    form: 'a whole number of up to 64 bits, as a string; a number is accepted if it is exact',
    pattern: /^[+-]?\d{1,30}$/,
    acceptsNumbers: true,
    normalise: (text) => String(BigInt(text)),
  }),
  Decimal: textScalar({
    name: 'Decimal',
    form: 'a decimal number, as a string such as "12.50"; a number is accepted if it is exact',
    pattern: /^([+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,6})?|NaN|-?Infinity)$/,
    acceptsNumbers: true,
  }),
  DateTime: textScalar({
    name: 'DateTime',
    form: 'an ISO 8601 time with a zone, to the microsecond at most, such as "2030-01-31T12:00:00.000000Z"',
    pattern: moment(String.raw`${TIME}(Z|[+-]\d\d(:?\d\d){0,2})`),
    print: iso,
  }),
  LocalDateTime: textScalar({
    name: 'LocalDateTime',
    form: 'an ISO 8601 time without an offset, to the microsecond at most, such as "2030-01-31T12:00:00.000000"',
    pattern: moment(`${TIME}Z?`),
    print: (value) => iso(value).replace('Z', ''),
  }),
  Date: textScalar({
    name: 'Date',
    form: 'a date such as "2030-01-31"',
    pattern: moment(DAY),
    print: (value) => iso(value).slice(0, 10),
  }),
  UUID: textScalar({
    name: 'UUID',
    form: 'a UUID with its hyphens',
    pattern: new RegExp(UUID, 'i'),
    normalise: (text) => text.toLowerCase(),
  }),
  Base64: textScalar({
    name: 'Base64',
    form: 'bytes in base64',
    pattern: /^[A-Za-z0-9+/]*={0,2}$/,
    normalise: (text) =>
      text.replace(/=+$/, '').length % 4 === 1 ? refuse('Base64', 'whole bytes in base64') : text,
    print: (value) => (value instanceof Uint8Array ? Buffer.from(value).toString('base64') : String(value)),
  }),
  RowVersion: textScalar({
    name: 'RowVersion',
    form: 'the opaque version of a row, as its _version gave it; an integer is accepted too',
    pattern: /^[\w.-]{1,64}$/,
    acceptsNumbers: true,
  }),
  JSON: new GraphQLScalarType({
    name: 'JSON',
    description: 'Any JSON value. Numbers keep all their digits.',
    parseValue: (value) => value,
    parseLiteral: jsonLiteral,
  }),
}
