import fc from 'fast-check'
import { expect, test } from 'vitest'
import { expressionSql } from '../../src/database/sql/expression.ts'
import { StatementCache } from '../../src/database/sql/statement.ts'
import { parseExpression } from '../../src/expression/parse.ts'
import { ExpressionFault } from '../../src/expression/tree.ts'
import * as vocabulary from '../../src/expression/vocabulary.ts'
import { setUp } from '../support/gateway.ts'
import { expressions, TABLE, VARIABLES } from './drawn-expressions.ts'

const seed = Number(process.env.SEED ?? 1)
const runs = Number(process.env.RUNS ?? 1000)

test('an expression gives what PostgreSQL gives for the same text, or is refused where PostgreSQL refuses it', async () => {
  const { gateway, db } = await setUp({ ddl: TABLE })
  const outcomes = { same: 0, refused: 0 }
  const property = fc.asyncProperty(expressions, async (text) => {
    const used = Object.entries(VARIABLES).filter(([name]) => text.includes(`$${name}`))
    const declared = used.map(([name, [type]]) => `$${name}: ${type}`).join()
    const reply = await gateway.send(
      `query${declared && `(${declared})`} { things { nodes { _computed { string(of: ${JSON.stringify(text)}) } } } }`,
      Object.fromEntries(used.map(([name, [, value]]) => [name, value])),
    )
    const plain = text.replace(/\$(\w)/g, (_, name) => `(${VARIABLES[name][2]})`)
    const rows = await db.sql
      .unsafe(`select (${plain})::text as value from things order by id`)
      .catch(() => undefined)
    expect(
      reply.data?.things.nodes.map(({ _computed }) => _computed.string) ?? reply.code,
      reply.errors?.[0].message,
    ).toEqual(rows?.map(({ value }) => value) ?? 'BAD_USER_INPUT')
    outcomes[rows ? 'same' : 'refused']++
  })
  await fc.assert(property, { seed, numRuns: runs })
  expect(outcomes.same).toBeGreaterThan(outcomes.refused * 2)
})

const PIECES = [
  ...Object.values(vocabulary).flatMap((words) => [...(Array.isArray(words) ? words : words.keys())]),
  ...[
    ...'()[],.\'"$;:-+*/%\\\0 \n',
    '::',
    '--',
    '/*',
    '*/',
    '$$',
    "E'",
    'U&',
    '1',
    '1e999',
    '.5',
    'pasted',
    '$pasted',
    "'pasted'",
    '"pasted"',
    '\ud800',
    '😀',
  ],
]

const texts = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc
    .array(fc.constantFrom(...PIECES), { maxLength: 12 })
    .chain((pieces) => fc.constantFrom(pieces.join(' '), pieces.join(''))),
  fc.tuple(expressions, fc.nat(), fc.nat(3), fc.constantFrom('', ...PIECES)).map(([text, at, cut, piece]) => {
    const start = at % (text.length + 1)
    return text.slice(0, start) + piece + text.slice(start + cut)
  }),
)

test('any text gives a tree or a fault with its place, and none of it but known words and numbers reaches the SQL', () => {
  const [statements, term] = [new StatementCache(new Set()), () => ({ sql: undefined })]
  const known = new Set(
    [
      ...PIECES.filter((piece) => !piece.includes('pasted')),
      'pg_catalog btrim distinct from unknown at extract',
    ].flatMap((words) => words.split(' ')),
  )
  const unknown = ({ at }) => {
    throw new ExpressionFault(at, 'There is none.')
  }
  let trees = 0
  const property = fc.property(texts, (text) => {
    let built
    try {
      built = expressionSql(
        parseExpression(text).tree,
        { label: '', text },
        { column: term, variable: term, call: unknown, type: unknown },
      )
    } catch (fault) {
      expect(fault).toBeInstanceOf(ExpressionFault)
      return fault.at >= 0 && fault.at <= text.length && /[.?]$/.test(fault.message)
    }
    trees++
    const sql = statements.build(built.sql, undefined).text
    expect(sql).not.toMatch(/['";\\]|--|\/\*/)
    return (sql.match(/(?<![\w.])[a-z_]\w*|(?<=pg_catalog\.)\w+/gi) ?? []).every((word) => known.has(word))
  })
  fc.assert(property, { seed, numRuns: 20 * runs })
  expect(trees).toBeGreaterThan(1000)
})
