import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseManagerSpec } from '../../src/config/manager-spec.ts'
import { SetupError } from '../../src/support/errors.ts'

const word = fc.stringMatching(/^[A-Za-z]\w{0,8}$/)
const name = fc.oneof(
  word,
  word.map((each) => `./${each}.js`),
  word.map((each) => `../${each} (copy)/m.ts`),
)
const value = fc.oneof(
  word.map((text) => ({ text, typed: text })),
  fc
    .string()
    .filter((text) => !text.includes('"'))
    .map((text) => ({ text, typed: `"${text}"` })),
)
const options = fc.uniqueArray(fc.tuple(word, value), { selector: ([option]) => option.toLowerCase() })
const space = fc.constantFrom('', ' ', '  ', '\t', '\n')

test('a spec reads back as it was written, with any spacing', () => {
  fc.assert(
    fc.property(name, options, space, (name, options, gap) => {
      const pairs = options.map(([option, { typed }]) => [option, '=', typed].join(gap))
      expect(parseManagerSpec(['', name, '(', pairs.join(`${gap},${gap}`), ')', ''].join(gap))).toEqual({
        name,
        isPath: name.startsWith('.'),
        options: new Map(options.map(([option, { text }]) => [option, text])),
      })
    }),
  )
})

test('a missing bracket or a repeated option is always an error', () => {
  fc.assert(
    fc.property(name, word, word, (name, option, text) => {
      const pair = `${option}=${text}`
      for (const spec of [`${name}(${pair}`, `${name} ${pair})`, `${name}(${pair},${pair.toUpperCase()})`]) {
        expect(() => parseManagerSpec(spec)).toThrow(SetupError)
      }
    }),
  )
})

test('any text is either read or refused with a SetupError', () => {
  const piece = fc.oneof(
    fc.constantFrom(...'()=,"\' ', 'a', './m.js'),
    fc.string({ unit: 'binary', maxLength: 2 }),
  )
  fc.assert(
    fc.property(fc.string({ unit: piece }), (text) => {
      try {
        parseManagerSpec(text)
      } catch (error) {
        expect(error).toBeInstanceOf(SetupError)
      }
    }),
    { numRuns: 2000 },
  )
})
