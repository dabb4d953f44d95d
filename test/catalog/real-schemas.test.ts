import { expect, test } from 'vitest'
import { fieldsOf, sharedGateway } from '../api/shared-gateway.ts'
import { realWorld } from '../fixtures/schemas/real-world.ts'

const { db, gateway } = sharedGateway(realWorld)

test('a composite key is one nested input, and a composite foreign key works both ways', async () => {
  const { updateOrderLine } = await gateway.data(`mutation {
    updateOrderLine(by: {orderIdLineNo: {orderId: 1, lineNo: 2}}, increment: {qty: 1}) { qty parcels { nodes { id } } }
  }`)
  expect(updateOrderLine).toEqual({ qty: 7, parcels: { nodes: [{ id: 1 }] } })
  const { parcels } = await gateway.data('{ parcels { nodes { orderLine { lineNo } } } }')
  expect(parcels.nodes).toEqual([{ orderLine: { lineNo: 2 } }, { orderLine: null }])
})

test('reserved, quoted and non-ASCII names can be written and read', async () => {
  const { createOrder } = await gateway.data(`mutation {
    createOrder(input: {id: 3, select: "all", say_hi_: "hello", grosse: 4}) { select say_hi_ grosse }
  }`)
  expect(createOrder).toEqual({ select: 'all', say_hi_: 'hello', grosse: 4 })
  expect(gateway.notices).toContainEqual(expect.stringContaining('tables.order.columns.größe.as'))
})

test("columns cannot capture the names in the gateway's own SQL", async () => {
  const data = await gateway.data(`mutation {
    createHits(input: [{e: 1, v: 2, t: 3, cells: 4, and: 5, or: 6, key: 7, name: "x", sort0: 9}, {e: 2, parent: 1, sort0: 1}]) { e }
    hits(where: {v: {in: [2]}, and_: {eq: 5}, or: [{or_: {eq: 6}}]}, orderBy: [{t: DESC}]) @lock {
      nodes { cells key hits { totalCount nodes { hit { t } } } }
    }
    lockHit(by: {e: 1}, require: {key: {eq: 7}}) { e }
    updateHits(where: {e: {in: [1, 2]}}, set: {given: 1}, expectCount: 2) { e }
    upsertHit(by: {e: 1}, create: {e: 1}, increment: {t: 1}) { t }
    deleteHit(by: {e: 2}, require: {passes: {isNull: true}}) { e }
  }`)
  expect(data.hits.nodes).toEqual([{ cells: 4, key: 7, hits: { totalCount: 1, nodes: [{ hit: { t: 3 } }] } }])
  expect(data.updateHits).toEqual([{ e: 1 }, { e: 2 }])
  expect(data.upsertHit).toEqual({ t: 4 })
})

test('start-up says what a column called "and" is called in a filter', () => {
  expect(gateway.notices).toContainEqual(expect.stringMatching(/and_.*tables\.hit\.columns\.and\.as/))
})

test("a variable may leave out columns named like the members of JavaScript's objects", async () => {
  const { createCar } = await gateway.data(
    'mutation ($car: CarInput!) { createCar(input: $car) { constructor toString } }',
    { car: { id: 1 } },
  )
  expect(JSON.stringify(createCar)).toBe('{"constructor":null,"toString":null}')
})

test('a relation crosses schemas and integer types, and errors name the schema', async () => {
  const { createAudit } = await gateway.data(
    'mutation { createAudit(input: {id: 1, orderId: 2}) { order { id audits { totalCount } } } }',
  )
  expect(createAudit.order).toEqual({ id: 2, audits: { totalCount: 1 } })
  const missing = await gateway.send('mutation { deleteAudit(by: {id: 9}) { id } }')
  expect(missing.errors[0].extensions.table).toBe('Back Office.audits')
})

test('a table can refer to itself', async () => {
  const { node } = await gateway.data(
    '{ node(by: {id: 2}) { parent { id parent { id } } nodes { nodes { id } } } }',
  )
  expect(node).toEqual({ parent: { id: 1, parent: null }, nodes: { nodes: [{ id: 3 }] } })
})

test('two foreign keys to one table each get a field at both ends', async () => {
  const data = await gateway.data(`{
    move(by: {id: 1}) { from { id } to { id } }
    node(by: {id: 2}) { moves { totalCount } moves_ { totalCount } }
  }`)
  expect(data.move).toEqual({ from: { id: 1 }, to: { id: 2 } })
  expect(data.node).toEqual({ moves: { totalCount: 0 }, moves_: { totalCount: 1 } })
  expect(gateway.notices).toContainEqual(
    expect.stringMatching(/to_id.*tables\.nodes\.relations\.moves_to_id_fkey/),
  )
})

test('a foreign key that was never validated may lead nowhere', async () => {
  expect(await gateway.data('{ orphan(by: {id: 1}) { node { id } } }')).toEqual({ orphan: { node: null } })
})

test('enums, arrays and domains are served as what they are built on', async () => {
  expect(fieldsOf(gateway, 'Profile')).toMatchObject({
    id: 'Int!',
    mood: 'Mood',
    moods: '[Mood]',
    tags: '[String]',
  })
  const { profiles } = await gateway.data(`mutation {
    createProfile(input: {id: 1, mood: so_so, moods: [true_, null], tags: ["a"]}) { id }
    profiles(where: {mood: {gt: fine, in: [so_so]}, tags: {eq: ["a"]}}, orderBy: [{mood: ASC}]) { nodes { mood moods tags } }
  }`)
  expect(profiles.nodes).toEqual([{ mood: 'so_so', moods: ['true_', null], tags: ['a'] }])
  expect(await db.sql`select mood::text from profiles`).toEqual([{ mood: 'so-so' }])
})

test("a domain's check and length still hold", async () => {
  const negative = await gateway.send('mutation { createProfile(input: {id: -1}) { id } }')
  expect(negative.errors[0].extensions).toMatchObject({ constraint: 'positive_check', table: 'profiles' })
  const long = await gateway.send('mutation { createProfile(input: {id: 2, tags: ["four"]}) { id } }')
  expect(long.code).toBe('BAD_USER_INPUT')
})

test("a view's outer join can make a NOT NULL domain null", async () => {
  const { orderProfiles } = await gateway.data('{ orderProfiles(first: 1) { nodes { id profile } } }')
  expect(orderProfiles.nodes).toEqual([{ id: 1, profile: null }])
})

test('generated and identity columns are read, and never written', async () => {
  expect(fieldsOf(gateway, 'BoxInput')).toEqual({ side: 'Int' })
  const { createBoxes } = await gateway.data(
    'mutation { createBoxes(input: [{}, {side: 3}, {}]) { id area } }',
  )
  expect(createBoxes).toEqual([
    { id: 1, area: 4 },
    { id: 2, area: 9 },
    { id: 3, area: 4 },
  ])
})

test('comments become descriptions', () => {
  const box = gateway.schema.getType('Box')
  expect([box.description, box.getFields().side.description]).toEqual([
    'Things to put things in.',
    'In metres.',
  ])
})

test('a partitioned table is one table, whose inserts and moves give valid versions', async () => {
  expect(gateway.schema.getType('ReadingsNorth')).toBeUndefined()
  const { createReading } = await gateway.data(
    'mutation { createReading(input: {id: 1, zone: "north"}) { _version } }',
  )
  const { updateReading } = await gateway.data(
    `mutation ($v: RowVersion!) {
      updateReading(by: {idZone: {id: 1, zone: "north"}}, set: {zone: "south"}, expectVersion: $v) { _version }
    }`,
    { v: createReading._version },
  )
  expect(await db.sql`select xmin::text as _version from readings_rest`).toEqual([updateReading])
  const { upsertReading } = await gateway.data(`mutation {
    upsertReading(by: {idZone: {id: 1, zone: "south"}}, create: {id: 1, zone: "south"}, set: {value: 1}) { _version }
  }`)
  expect(await db.sql`select xmin::text as _version from readings_rest`).toEqual([upsertReading])
})

test('views and tables without a key are lists that cannot be written or locked', async () => {
  const mutations = Object.keys(fieldsOf(gateway, 'Mutation'))
  expect(mutations.filter((name) => /^logs?$|Logs?$|orderProfile/i.test(name))).toEqual([
    'logs',
    'orderProfiles',
  ])
  expect(fieldsOf(gateway, 'Log')).toEqual({ line: 'String', detail: 'JSON', _computed: 'Computed!' })
  expect((await gateway.send('mutation { orderProfiles @lock { nodes { id } } }')).code).toBe(
    'UNSUPPORTED_LOCK',
  )
})

test('paging a table without a key keeps rows that are identical', async () => {
  const query =
    'query ($after: String) { logs(first: 1, after: $after) { nodes { line } pageInfo { endCursor hasNextPage } } }'
  const lines = []
  for (let page = { hasNextPage: true }; page.hasNextPage; ) {
    const { logs } = await gateway.data(query, { after: page.endCursor })
    lines.push(logs.nodes[0].line)
    page = logs.pageInfo
  }
  expect(lines).toEqual(['a', 'a', 'b'])
})

test('a unique column that cannot be null stands in for a primary key', async () => {
  expect(fieldsOf(gateway, 'CodeKey')).toEqual({ code: 'String', alias: 'String' })
  const { updateCode } = await gateway.data(`mutation {
    createCode(input: {code: "a", alias: "b"}) { code }
    updateCode(by: {alias: "b"}, set: {label: "c"}) { code label }
  }`)
  expect(updateCode).toEqual({ code: 'a', label: 'c' })
})

test('an upsert by a deferrable key is refused with the reason', async () => {
  const reply = await gateway.send(
    'mutation { upsertSeat(by: {place: 1}, create: {id: 1}, set: {guest: "x"}) { id } }',
  )
  expect(reply.code).toBe('BAD_USER_INPUT')
  expect(reply.errors[0].message).toContain('deferrable')
})
