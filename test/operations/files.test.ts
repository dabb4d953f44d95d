import { symlinkSync } from 'node:fs'
import { expect, test } from 'vitest'
import { roles, secret } from '../access/support.ts'
import { lockgate } from '../cli/lockgate.ts'
import { project } from '../config/project.ts'
import { blocks } from '../docs/markdown.ts'
import { onCitus } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'

const { lender, outsider } = roles('lender', 'outsider')
const query = (name) => `query ${name} {\n  _computed { string(of: """\n'größe'""") }\n}\n`

test('files are read as people save them, and leftovers are passed over', async () => {
  const folder = project({
    'bom.graphql': `\uFEFF${query('Bom')}`,
    'a/b/crlf.gql': query('Crlf').replaceAll('\n', '\r\n'),
    'little.GraphQL': Buffer.from(`\uFEFF${query('Little')}`, 'utf16le'),
    'big.graphql': Buffer.from(`\uFEFF${query('Big')}`, 'utf16le').swap16(),
    'empty.graphql': '',
    'later.graphql': '# query Later { … }',
    'notes.graphql.txt': query('Notes'),
    ...Object.fromEntries(
      [
        '.bom.graphql.swp',
        'bom.graphql~',
        '#bom.graphql#',
        '._bom.graphql',
        'bom.graphql.orig',
        '.history/bom.graphql',
        'README.md',
      ].map((name) => [name, query('Bom')]),
    ),
  })
  symlinkSync('nowhere', `${folder}/.#bom.graphql`)
  symlinkSync('..', `${folder}/a/up`)
  const { gateway } = await setUp({ operations: folder, onlyOperations: true })
  for (const name of ['Bom', 'Crlf', 'Little', 'Big'])
    for (const body of [{ documentId: name }, { query: query(name) }])
      expect((await gateway.post(body)).data._computed.string).toBe('größe')
  // On Citus there are notices about the tables too.
  const notices = gateway.notices.filter((notice) => !onCitus || notice.includes(folder))
  expect(notices).toEqual([expect.stringContaining('notes.graphql.txt is not read')])
})

const LENT = `@access(roles: ["a"], as: "${lender}")`

test('a fault stops start-up, with its file and line', async () => {
  const { another } = await setUp()
  for (const [text, line, message] of [
    ['query A {\n stocks {', 2, 'Syntax Error'],
    ['query A {\n stocks {\n totalCont } }', 3, 'Did you mean "totalCount"?'],
    ['\n{ stocks { totalCount } }', 2, 'has no name'],
    ['\nquery First { __typename }', 2, /also defined in .*a\.graphql, line 1/],
    ['query A { stocks { nodes {\n ...Missing } } }', 2, 'Unknown fragment'],
    ['\nfragment Unused on Stock { prize }', 2, 'prize'],
    ['\ntype Query { a: Int }', 2, 'part of a schema'],
    ['query A {\n __typename: stocks { totalCount } }', 2, 'reserved'],
    [
      'query A($n: Int, $c: String) {\n stocks(first: $n, after: $c,\n where: {_expr: "prize > 1"}) { totalCount } }',
      3,
      'Did you mean "price"?',
    ],
    [
      'mutation A($id: Int!) {\n updateStock(by: {id: $id},\n compute: {price: "symbol + 1"}) { id } }',
      3,
      'text + integer',
    ],
    [
      'query A { markets { nodes { stocks { nodes {\n price @check(that: "this + true") } } } } }',
      2,
      'numeric + boolean',
    ],
    ['mutation A($a: Int!)\n@check(that: "$b > $a") { __typename }', 2, 'declares no $b'],
    [
      'mutation A($ids: [Int!]!, $id: Int! = 0) { each(of: {id: $ids}) {\n updateStock(by: {id: $id}) { id } } }',
      2,
      'nothing to change',
    ],
    ['query A {\n stocks @lock { totalCount } }', 2, 'needs a transaction'],
    [
      'mutation A($id: Int! = 0) {\n a: stock(by: {id: $id}) { id }\n stock(by: {id: 1}) { id @export(as: "id") } }',
      2,
      'used before',
    ],
    [
      'query A($id: Int! = 0 @claim(name: "sub")) { stock(by: {id: $id}) { id @export(as: "id") } }',
      1,
      'has @claim',
    ],
    ['query A { stock(by: {id: 1}) {\n id @export(as: "q") } }', 2, 'names no variable'],
    ['mutation A { stocks { totalCount }\n commitTransaction a: stocks { totalCount } }', 2, 'last field'],
    ['mutation A\n@lock(timeout: -7) { __typename }', 2, 'timeout'],
    [
      'mutation A($p: StockPatch!) { updateStock(by: {id: 1}, set: $p)\n @check(that: "symbol + 1 > 0") { id } }',
      2,
      'text + integer',
    ],
    [
      'query A {\n stocks(orderBy: [{price: ASC}]) { pageInfo { endCursor } nodes { price @redact } } }',
      2,
      'give away price',
    ],
    [
      'query A($a: String) { market(by: {id: 1}) {\n stocks(after: $a) { nodes @redact { id } } } }',
      2,
      'give away id',
    ],
    ['query A($r: String!)\n@access(roles: [$r]) { __typename }', 2, 'no variable'],
    ['query A\n@access(roles: ["a"], as: "none") { __typename }', 2, "gateway's own login"],
    [`query A(\n$f: StockFilter) ${LENT} { stocks(where: $f) { totalCount } }`, 2, 'choose rows'],
    [`query A(\n$f: IntFilter) ${LENT} { stocks(where: {id: $f}) { totalCount } }`, 2, 'choose rows'],
    [`query A(\n$o: [StockOrderBy!]) ${LENT} { stocks(orderBy: $o) { totalCount } }`, 2, 'choose rows'],
    [`mutation A(\n$r: RowKeys!) ${LENT} { lockAll(rows: $r) { __typename } }`, 2, 'choose rows'],
    ['query A\n@access(roles: ["a"], as: "nobody_at_all") { __typename }', 2, 'no role "nobody_at_all"'],
  ]) {
    const operations = project({ 'a.graphql': 'query First { __typename }', 'b.graphql': text })
    const error = await another({ operations, auth: { jwt: { secret } } }).catch((failure) => failure)
    expect([error.name, error.message], text).toEqual([
      'SetupError',
      expect.stringContaining(`b.graphql, line ${line}: `),
    ])
    expect(error.message).toMatch(message)
  }
  await expect(another({ operations: '/nowhere' })).rejects.toThrow('Cannot read /nowhere')
  await expect(another({ onlyOperations: true })).rejects.toThrow('There are no operations')
})

test('no sound operation is taken for a faulty one', async () => {
  const { another, db } = await setUp()
  await db.sql.unsafe(blocks('docs/recipes.md', 'sql')[0])
  const recipes = blocks('docs/recipes.md', 'graphql').map((text, index) =>
    text.replace(/^(query|mutation)( \w+)?/, `$1 Recipe${index}`),
  )
  const gateway = await another({
    operations: [
      ...recipes,
      `query Page($f: Int, $l: Int, $a: String, $b: String, $o: Int, $w: StockFilter, $s: [StockOrderBy!]) {
        stocks(first: $f, last: $l, after: $a, before: $b, offset: $o, where: $w, orderBy: $s) { totalCount } }`,
      'mutation Patch($by: StockKey!, $p: StockPatch, $w: StockFilter!) { updateStock(by: $by, set: $p) { id } deleteStocks(where: $w) { id } }',
      'mutation End($keep: Boolean!) { rollbackTransaction @skip(if: $keep) commitTransaction @include(if: $keep) }',
      'mutation Mode($m: LockMode, $s: Boolean) { stocks @lock(mode: $m, skipLocked: $s) { totalCount } }',
      'mutation Either($s: Decimal, $i: Decimal) { updateStock(by: {id: 1}, set: {price: $s}, increment: {price: $i}) { id } }',
      'mutation Put($a: String!) { upsertAccount(by: {owner: $a}, create: {owner: "x"}) { id } }',
    ],
  })
  expect((await gateway.post({ documentId: 'Page' })).data.stocks.totalCount).toBeGreaterThan(0)
})

test('check lists who may run each operation, and warns of a whole patch and of a role that nobody has', async () => {
  const { db } = await setUp()
  const folder = project({
    'conf/lockgate.config.yaml': `operations: ./ops\nauth: {jwt: {secret: ${secret}}, roles: [${outsider}]}`,
    'conf/ops/edit.graphql': `query Any { __typename }\nmutation Edit($p: StockPatch!) ${LENT} { updateStock(by: {id: 1}, set: $p) { id } }
 query Find($k: StockKey!) ${LENT} { stock(by: $k) { id } stocks { edges { cursor } } }`,
  })
  const { stdout, stderr, status } = await lockgate(
    folder,
    'check',
    '--config',
    'conf/lockgate.config.yaml',
    '--database-url',
    db.url,
  )
  expect(status, stderr).toBe(0)
  expect(stdout).toMatch(/Any +query +any caller +conf\/ops\/edit.graphql, line 1/)
  expect(stdout).toMatch(new RegExp(`Edit +mutation +a, as ${lender} `))
  expect(stderr).toMatch(
    /line 2: .*which columns it writes.*which key names.*give away id.*"a" is not in auth.roles/s,
  )
})
