import { ExpressionFault } from './tree.ts'
import { COMPARISONS, OTHER_OPERATORS } from './vocabulary.ts'

export interface Token {
  kind: 'word' | 'quoted' | 'variable' | 'number' | 'string' | 'symbol' | 'end'
  /** Without its quotes or its `$`. */
  text: string
  at: number
}

const SYMBOLS = [...COMPARISONS, ...OTHER_OPERATORS, '::', ...'+-*/%()[],.'].sort(
  (a, b) => b.length - a.length,
)

const PATTERNS: [Token['kind'], RegExp][] = [
  ['word', /([A-Za-z_]\w*)/y],
  ['quoted', /"(\w+)"/y],
  ['variable', /\$([A-Za-z_]\w*)/y],
  ['number', /((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)(?![\w.])/iy],
  ['string', /'((?:[^']|'')*)'(?!')/y],
]

const BLANK = /\s*/y

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at
  return pattern.exec(text)
}

function whyNoToken(rest: string): string {
  const [character = ''] = rest
  if (character === "'") return 'This string has no closing quote. To put a quote in a string, double it.'
  if (character === '"') return 'Double quotes hold the name of a column. Put a string in single quotes.'
  if (character === '$') return 'A $ must be followed by the name of a variable.'
  if (/\d/.test(character)) return 'This is not a number. Write one as 12, 1.5 or 1e6.'
  return `${JSON.stringify(character)} is not part of an expression. Remove it.`
}

function tokenAt(text: string, at: number): [Token, length: number] {
  for (const [kind, pattern] of PATTERNS) {
    const [whole, inner = ''] = matchAt(pattern, text, at) ?? []
    if (whole === undefined) continue
    if (/[\0\p{Surrogate}]/u.test(inner))
      throw new ExpressionFault(at, 'This string holds a NUL or half a surrogate pair. Remove it.')
    return [{ kind, text: kind === 'string' ? inner.replaceAll("''", "'") : inner, at }, whole.length]
  }
  if (text.startsWith('--', at) || text.startsWith('/*', at))
    throw new ExpressionFault(
      at,
      'An expression has no comments. Put one in the GraphQL document, after a #.',
    )
  const symbol = SYMBOLS.find((each) => text.startsWith(each, at))
  if (symbol) return [{ kind: 'symbol', text: symbol, at }, symbol.length]
  throw new ExpressionFault(at, whyNoToken(text.slice(at)))
}

/** The tokens of an expression. The last is its end. */
export function* tokensOf(text: string): Generator<Token> {
  for (let at = 0; ; ) {
    at += matchAt(BLANK, text, at)?.[0].length ?? 0
    if (at >= text.length) return yield { kind: 'end', text: '', at }
    const [token, length] = tokenAt(text, at)
    yield token
    at += length
  }
}

/** The variables that an expression names. It need not be valid, as whoever parses it will say what is wrong. */
export function variablesNamedIn(text: string): string[] {
  return [...text.matchAll(/'[^']*'|\$([A-Za-z_]\w*)/g)].flatMap(([, name]) => name ?? [])
}
