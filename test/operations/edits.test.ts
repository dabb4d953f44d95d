import fc from 'fast-check'
import { Lexer, parse, print, Source, TokenKind, visit } from 'graphql'
import { expect, test } from 'vitest'
import { setUpBank } from './bank.ts'

/** Only the lent role may read the view, so any data in a reply shows that the role was lent. */
const NAMED = `
  query Peek($id: Int! = 2, $show: Boolean! = true, $me: String @claim(name: "sub"))
  @access(roles: ["customer"], as: "bank") @check(that: "$id > 0", message: "No.") {
    whoamis { nodes { role } }
    mine: accounts(where: {id: {eq: $id}, owner: {eq: $me}, balance: {gte: 1.5}}, orderBy: [{id: ASC}], first: 1) {
      nodes { ...Public balance @redact ... on Account @include(if: $show) { owner } }
    }
  }
  fragment Public on Account { id }`

const WORDS =
  '__typename balance owner id mine : , 0 1 2 1.50 "" "sub" "role" true null neq DESC { } @redact ...Public $id #x\n'.split(
    ' ',
  )

function tokensOf(text) {
  const [lexer, tokens] = [new Lexer(new Source(text)), []]
  while (lexer.advance().kind !== TokenKind.EOF) tokens.push(text.slice(lexer.token.start, lexer.token.end))
  return tokens
}

/** The test's own idea of what a document means, which shares no code with the gateway's. */
function meaning(text) {
  const bare = (field) => (print(field) === '__typename' ? null : undefined)
  try {
    return visit(parse(text), { Field: bare }).definitions.map(print).sort().join()
  } catch {
    return undefined
  }
}

test('an edit that changes the meaning of a named operation never gets its role, and any other does', async () => {
  const { gateway, own, payroll } = await setUpBank({
    more: NAMED,
    ddl: 'create view whoami as select current_user::text as role; grant select on whoami to bank',
  })
  const original = tokensOf(own(NAMED))
  const place = fc.nat(original.length - 1)
  const word = fc.oneof(fc.constantFrom(...WORDS, ...original), fc.constantFrom('__typename', ',', '#x\n'))
  const edit = fc.oneof(
    fc.tuple(place, fc.nat(1), fc.array(word, { maxLength: 2 })).map(
      ([at, cut, words]) =>
        (tokens) =>
          tokens.toSpliced(at, cut, ...words),
    ),
    fc.tuple(place, fc.nat(12)).map(
      ([at, cut]) =>
        (tokens) =>
          tokens.toSpliced(at, cut),
    ),
    fc.tuple(place, place).map(
      ([a, b]) =>
        (tokens) =>
          tokens.map((each, at) => (at === a ? tokens[b] : at === b ? tokens[a] : each)),
    ),
  )
  const counts = { same: 0, changed: 0 }
  const property = fc.asyncProperty(fc.array(edit, { minLength: 1, maxLength: 2 }), async (edits) => {
    const query = edits.reduce((tokens, apply) => apply(tokens), original).join(' ')
    // A client may leave a fragment out, and gets the server's.
    const same = [query, `${query} fragment Public on Account { id }`].some(
      (each) => meaning(each) === meaning(own(NAMED)),
    )
    const reply = await gateway.send(query, {}, payroll)
    if (meaning(query)) counts[same ? 'same' : 'changed']++
    expect(JSON.stringify(reply.data ?? null).includes(own('bank')), query).toBe(same)
  })
  await fc.assert(property, {
    seed: Number(process.env.SEED ?? 1),
    numRuns: Number(process.env.RUNS ?? 1500),
  })
  expect(Math.min(counts.same, counts.changed)).toBeGreaterThan(50)
})
