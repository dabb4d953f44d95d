import { expect, test } from 'vitest'
import { columnTypes } from '../fixtures/schemas/column-types.ts'
import { fieldsOf, sharedGateway } from './shared-gateway.ts'

const { db, gateway } = sharedGateway(columnTypes)

test.each([
  ['big', '-9223372036854775808'],
  ['exact', '123456789012345678901234567890.000000000000000000010'],
  ['exact', 'NaN'],
  ['real', 0.1 + 0.2],
  ['real', 5e-324],
  ['small', 1.2345678],
  ['at', '2030-01-02T23:59:59.000001Z'],
  ['at', '1850-01-02T03:04:05.678900Z'],
  ['at', '9999-12-31T23:59:59.999999Z'],
  ['at', '0001-01-01T00:00:00.000000Z'],
  ['at', '0001-12-31T23:00:00.000000Z BC'],
  ['at', '290000-02-29T20:00:00.000000Z'],
  ['at', 'infinity'],
  ['local', '2030-01-02T03:04:05.000006'],
  ['day', '2030-01-02'],
  ['bytes', 'AP9cJwA='],
  ['bytes', ''],
  ['doc', { list: [1, null, 'two'], nested: { yes: true } }],
  ['raw', 'just a string'],
  ['code', 'ab  '],
  ['address', '10.0.0.1'],
  ['address', '10.0.0.1/8'],
  ['span', '1 year -2 days +03:04:05.000006'],
  ['during', '[1,5)'],
  ['uuid', '00000000-0000-4000-8000-00000000000a'],
  ['bits', '101'],
  ['spot', '(0.30000000000000004,2)'],
  ['note', `'"\\ $1 😀\n`],
  ['flag', false],
  ['words', ['', 'NULL', null, 'a,b', '{"\\}', ' x ']],
  ['words', []],
  [
    'grid',
    [
      [1, 2],
      [3, null],
    ],
  ],
  ['blobs', ['AP8=', null]],
  ['docs', [{ a: '"' }, [1], 'x']],
  ['moments', ['2030-01-02T23:59:59.000001Z']],
  ['flags', [true, false, null]],
])('%s keeps %j, and is found by it, whatever the settings of the database', async (field, value) => {
  const type = fieldsOf(gateway, 'SampleInput')[field]
  const { createSample } = await gateway.data(
    `mutation ($value: ${type}) { createSample(input: {${field}: $value}) { id value: ${field} } }`,
    { value },
  )
  expect(createSample.value).toEqual(value)
  const { samples } = await gateway.data(
    `query ($value: ${type}!) { samples(where: {${field}: {eq: $value, in: [$value]}}) { nodes { id value: ${field} } } }`,
    { value },
  )
  expect(samples.nodes).toEqual([createSample])
})

test('a time with an offset is stored as that instant, and answered in UTC', async () => {
  const { createSample } = await gateway.data(
    'mutation { createSample(input: {at: "2031-01-01T01:00:00.5+02:00"}) { at } }',
  )
  expect(createSample.at).toBe('2030-12-31T23:00:00.500000Z')
})

test('numbers that a double cannot hold keep their digits, in variables and in literals', async () => {
  const query = `mutation ($doc: JSON, $big: BigInt) {
    createSample(input: {doc: $doc, big: $big, raw: [0.12345678901234567890123], exact: 1.00000000000000000001}) { doc big raw exact }
  }`
  const response = await fetch(gateway.url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: `{"query": ${JSON.stringify(query)}, "variables": {"doc": {"n": 123456789012345678901234567890}, "big": 9007199254740993}}`,
  })
  expect(await response.text()).toContain(
    '{"doc":{"n":123456789012345678901234567890},"big":"9007199254740993","raw":[0.12345678901234567890123],"exact":"1.00000000000000000001"}',
  )
})

test('a key made of a time, padded text and bytes can be locked and version-checked', async () => {
  const key = '{at: "2030-01-01T00:00:00.000001Z", code: "a", tag: "XCI="}'
  await gateway.data(`mutation { createSlot(input: ${key}) { n } }`)
  const reader = await gateway.begin()
  await reader.data(`mutation { slot(by: {atCodeTag: ${key}}) @lock { n } }`)
  await gateway.data(
    'mutation { updateSlots(where: {n: {isNull: true}}, set: {n: 1}, expectCount: 1) { n } }',
  )
  expect((await reader.commit()).errors[0].extensions).toMatchObject({
    code: 'VERSION_CONFLICT',
    key: { at: '2030-01-01T00:00:00.000001Z', code: 'a   ', tag: 'XCI=' },
  })
})

test.each([
  'cents: "0.005"',
  'cents: "1e7"',
  'big: "9223372036854775808"',
  'code: "fives"',
  'bits: "1010"',
  'day: "2030-02-30"',
  'address: "nowhere"',
  'note: "\\u0000"',
  'doc: {function: "\\u0000"}',
  'grid: [[1], [2, 3]]',
])('{%s} is refused, never rounded or cut', async (input) => {
  expect((await gateway.send(`mutation { createSample(input: {${input}}) { id } }`)).code).toBe(
    'BAD_USER_INPUT',
  )
})

test.each([
  ['a NaN float', 'real', "'NaN'"],
  ['an enum label added since start-up', 'level', "'high'"],
])('%s that fails after the commit does not claim a rollback', async (_, field, value) => {
  await db.sql`alter type level add value if not exists 'high'`
  const [{ id }] = await db.sql.unsafe(`insert into samples (${field}) values (${value}) returning id`)
  const reply = await gateway.send(
    `mutation { updateSample(by: {id: ${id}}, set: {note: "kept"}) { ${field} } }`,
  )
  expect(reply.errors[0].extensions).toMatchObject({ code: 'INTERNAL_ERROR', retryable: false })
  expect(reply.status).toBe('COMMITTED')
  expect(await db.sql`select note from samples where id = ${id}`).toEqual([{ note: 'kept' }])
})
