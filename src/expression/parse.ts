import { didYouMean } from '../support/suggest.ts'
import { MOST_CHARACTERS, MOST_DEPTH, termsOf, tooDeep } from './limits.ts'
import { Reader } from './reader.ts'
import { ExpressionFault, type Name, type Tree } from './tree.ts'
import { COMPARISONS, CONSTANTS, DATE_FIELDS, KEYWORDS, OTHER_OPERATORS } from './vocabulary.ts'

/**
 * Parses a subset of PostgreSQL's expressions, by precedence climbing. The parsers on npm do not fit: `$name` is no
 * token of SQL, and they fold the case of names, which here are GraphQL's.
 */

const withNot = (...phrases: string[]) => phrases.flatMap((phrase) => [phrase, `not ${phrase}`])
const TESTS = withNot('null', 'true', 'false', 'unknown', 'distinct from').map((test) => `is ${test}`)

/** From the loosest binding to the tightest, as in PostgreSQL's manual. */
const LEVELS = {
  or: ['or'],
  and: ['and'],
  not: [],
  test: TESTS,
  comparison: COMPARISONS,
  match: withNot('between', 'in', 'like', 'ilike'),
  other: OTHER_OPERATORS,
  sum: ['+', '-'],
  product: ['*', '/', '%'],
  zone: ['at time zone'],
  sign: [],
  cast: ['::'],
} satisfies Record<string, string[]>

const levelOf = (name: keyof typeof LEVELS) => Object.keys(LEVELS).indexOf(name)
const OPERATORS = Object.values(LEVELS).flatMap((all, level) => all.map((operator) => ({ operator, level })))
const UNCHAINED = [levelOf('test'), levelOf('comparison'), levelOf('match')]

/** Throws an `ExpressionFault`. */
export function parseExpression(text: string): { tree: Tree; terms: number } {
  if (text.length > MOST_CHARACTERS)
    throw new ExpressionFault(
      0,
      `An expression may have ${MOST_CHARACTERS} characters at most. Shorten it.`,
      'bodyBytes',
    )
  const reader = new Reader(text)
  const tree = new Parser(reader).expression()
  if (reader.peek().kind !== 'end') throw reader.unexpected('an operator or the end')
  return { tree, terms: termsOf(tree) }
}

class Parser {
  readonly #reader: Reader
  #depth = 0

  constructor(reader: Reader) {
    this.#reader = reader
  }

  /** An expression whose operators are all at level `lowest` or above. */
  expression(lowest = 0): Tree {
    const reader = this.#reader
    if (++this.#depth > MOST_DEPTH) throw tooDeep(reader.peek().at)
    let left = this.#operand()
    let unchained: number | undefined
    for (;;) {
      const { at } = reader.peek()
      const found = OPERATORS.find(({ operator }) => reader.sees(operator))
      if (!found || found.level < lowest) break
      const { operator, level } = found
      if (level === unchained)
        throw new ExpressionFault(
          at,
          `"${operator}" cannot follow an operator of its kind. Add brackets, or an "and".`,
        )
      reader.take(operator)
      left = this.#operation(left, operator, level, at)
      const isOpenEnded = left.kind === 'infix' || left.kind === 'between'
      unchained = isOpenEnded && UNCHAINED.includes(level) ? level : undefined
    }
    this.#depth--
    return left
  }

  #operation(left: Tree, operator: string, level: number, at: number): Tree {
    const reader = this.#reader
    if (operator === '::') return { kind: 'cast', type: reader.typeName(), at, operands: [left] }
    if (level === levelOf('test') && !operator.endsWith('from'))
      return { kind: 'postfix', operator, at, operands: [left] }
    if (operator.endsWith('between')) {
      const low = this.expression(levelOf('other'))
      reader.expect('and')
      return { kind: 'between', operator, at, operands: [left, low, this.expression(level + 1)] }
    }
    if (operator === 'in' || operator === 'not in') {
      if (!reader.take('(')) throw reader.unexpected('"("', 'For a list in a variable, write = any($list).')
      return { kind: 'in', operator, at, operands: [left, ...this.#list(')', 1)] }
    }
    const quantifier = level === levelOf('comparison') && reader.takeAny(['any', 'all'])
    if (quantifier) {
      reader.expect('(')
      return { kind: 'any', operator: `${operator} ${quantifier}`, at, operands: [left, this.#closed(')')] }
    }
    const right = this.expression(level + 1)
    if (level > levelOf('and') || left.kind !== 'infix' || left.operator !== operator)
      return { kind: 'infix', operator, at, operands: [left, right] }
    left.operands.push(right)
    return left
  }

  #operand(): Tree {
    const reader = this.#reader
    const { at } = reader.peek()
    const operator = reader.takeAny(['not', '-', '+'])
    if (operator)
      return {
        kind: 'prefix',
        operator,
        at,
        operands: [this.expression(levelOf(operator === 'not' ? 'not' : 'sign'))],
      }
    for (let tree = this.#atom(); ; ) {
      const { at } = reader.peek()
      if (reader.take('[')) tree = { kind: 'subscript', at, operands: [tree, this.#closed(']')] }
      else return tree
    }
  }

  #atom(): Tree {
    const reader = this.#reader
    const { kind, text, at } = reader.peek()
    const leaf = { at, operands: [] }
    if (kind === 'number') return { kind, digits: reader.next().text, ...leaf }
    if (kind === 'string') return { kind, value: reader.next().text, ...leaf }
    if (kind === 'variable') return { kind, name: reader.next().text, ...leaf }
    if (reader.take('(')) return this.#closed(')')
    const word = reader.takeAny(CONSTANTS)
    if (word) return { kind: 'constant', word, ...leaf }
    if (reader.take('case')) return this.#case(at)
    if (reader.take('array [')) return { kind: 'array', at, operands: this.#list(']', 0) }
    if (reader.take('cast (')) return this.#cast(at)
    if (reader.take('extract (')) return this.#extract(at)
    if (reader.seesTypedString())
      return { kind: 'cast', type: reader.typeName(), at, operands: [this.#atom()] }
    if (reader.sees('select'))
      throw new ExpressionFault(at, 'An expression has no subqueries. Use a relation.')
    if (kind === 'word' && KEYWORDS.includes(text.toLowerCase()))
      throw reader.unexpected('a value', 'If that is a column, put its name in double quotes.')
    const path = this.#path()
    if (!reader.take('(')) return { kind: 'name', path, ...leaf }
    return { kind: 'call', name: path.map(({ name }) => name).join('.'), at, operands: this.#list(')', 0) }
  }

  #path(): Name[] {
    const reader = this.#reader
    const path: Name[] = []
    do {
      const { kind, text, at } = reader.peek()
      if (kind !== 'word' && kind !== 'quoted')
        throw reader.unexpected(path.length > 0 ? 'a name' : 'a value')
      path.push({ name: text, at })
      reader.next()
    } while (reader.take('.'))
    return path
  }

  #closed(closer: string): Tree {
    const tree = this.expression()
    this.#reader.expect(closer)
    return tree
  }

  #list(closer: string, fewest: 0 | 1): Tree[] {
    if (fewest === 0 && this.#reader.take(closer)) return []
    const items: Tree[] = []
    do items.push(this.expression())
    while (this.#reader.take(','))
    this.#reader.expect(closer)
    return items
  }

  #case(at: number): Tree {
    const reader = this.#reader
    const hasSubject = !reader.sees('when')
    const operands = hasSubject ? [this.expression()] : []
    reader.expect('when')
    do operands.push(this.#closed('then'), this.expression())
    while (reader.take('when'))
    const hasElse = reader.take('else')
    if (hasElse) operands.push(this.expression())
    reader.expect('end')
    return { kind: 'case', hasSubject, hasElse, at, operands }
  }

  #cast(at: number): Tree {
    const operands = [this.#closed('as')]
    const type = this.#reader.typeName()
    this.#reader.expect(')')
    return { kind: 'cast', type, at, operands }
  }

  #extract(at: number): Tree {
    const reader = this.#reader
    const field = reader.takeAny(DATE_FIELDS)
    if (!field) throw reader.unexpected('a part of a date', didYouMean(reader.peek().text, DATE_FIELDS))
    reader.expect('from')
    return { kind: 'extract', field, at, operands: [this.#closed(')')] }
  }
}
