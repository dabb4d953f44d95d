import { type Token, tokensOf } from './tokens.ts'
import { ExpressionFault, type TypeName } from './tree.ts'
import { MODIFIED_TYPES, TYPES } from './vocabulary.ts'

const LONGEST_FIRST = [...TYPES.keys()].sort((a, b) => b.length - a.length)

/** A place in an expression's tokens. Keywords may be in any case. */
export class Reader {
  readonly #tokens: Token[]
  #index = 0

  constructor(text: string) {
    this.#tokens = [...tokensOf(text)]
  }

  peek(ahead = 0): Token {
    return this.#tokens[Math.min(this.#index + ahead, this.#tokens.length - 1)] as Token
  }

  next(): Token {
    const token = this.peek()
    this.#index++
    return token
  }

  /** Whether these keywords or symbols come next. */
  sees(phrase: string): boolean {
    return phrase.split(' ').every((word, ahead) => {
      const { kind, text } = this.peek(ahead)
      return (kind === 'word' || kind === 'symbol') && text.toLowerCase() === word
    })
  }

  take(phrase: string): boolean {
    const found = this.sees(phrase)
    if (found) this.#index += phrase.split(' ').length
    return found
  }

  /** The first of the phrases that comes next, if one does. */
  takeAny(phrases: readonly string[]): string | undefined {
    return phrases.find((phrase) => this.take(phrase))
  }

  expect(phrase: string): void {
    if (!this.take(phrase)) throw this.unexpected(`"${phrase}"`)
  }

  unexpected(wanted: string, advice = ''): ExpressionFault {
    const { kind, text, at } = this.peek()
    const found =
      kind === 'end' ? 'the expression ends' : kind === 'string' ? 'there is a string' : `there is "${text}"`
    return new ExpressionFault(at, `Expected ${wanted}, but ${found}. ${advice}`.trim())
  }

  /** Whether a type and a string come next, as in `interval '1 day'`. */
  seesTypedString(): boolean {
    return LONGEST_FIRST.some(
      (name) => this.sees(name) && this.peek(name.split(' ').length).kind === 'string',
    )
  }

  typeName(): TypeName {
    const { kind, at } = this.peek()
    if (kind !== 'word' && kind !== 'quoted') throw this.unexpected('a type')
    const listed = TYPES.get(this.takeAny(LONGEST_FIRST) ?? '')
    const name = listed ?? this.next().text
    const modifiers: number[] = []
    if (listed && MODIFIED_TYPES.includes(name) && this.take('(')) {
      do {
        if (this.peek().kind !== 'number' || !/^\d{1,7}$/.test(this.peek().text))
          throw this.unexpected('a whole number')
        modifiers.push(Number(this.next().text))
      } while (modifiers.length < 2 && this.take(','))
      this.expect(')')
    }
    return { name, at, isOwn: !listed, modifiers, isArray: this.take('[ ]') }
  }
}
