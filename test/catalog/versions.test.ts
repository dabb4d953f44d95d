import { expect, test } from 'vitest'
import { fieldsOf, sharedGateway } from '../api/shared-gateway.ts'
import { versionKinds } from '../fixtures/schemas/version-kinds.ts'
import { startGateway } from '../support/gateway.ts'

const { db, gateway } = sharedGateway(versionKinds)
const touch = async (type, id, columns = '') =>
  (
    await gateway.data(
      `mutation { row: update${type}(by: {id: ${id}}, increment: {n: 1}) { _version ${columns} } }`,
    )
  ).row

test('the configured column wins over lock_version, and counts from 0 if it is null', async () => {
  expect(await touch('Draft', 1, 'revision lockVersion')).toEqual({
    _version: '1',
    revision: 1,
    lockVersion: 7,
  })
})

test('a version at the end of its type starts again', async () => {
  expect(await touch('Draft', 2)).toEqual({ _version: '1' })
})

test('an integer lock_version needs no config and no default, and clients cannot set it', async () => {
  expect(await gateway.data('mutation { createCounter(input: {id: 1}) { _version } }')).toEqual({
    createCounter: { _version: '0' },
  })
  for (const type of ['CounterInput', 'CounterPatch', 'CounterDelta'])
    expect(Object.keys(fieldsOf(gateway, type))).toEqual(['id', 'n'])
})

test('a column called version stays ordinary data, and start-up says so once', async () => {
  const row = await touch('Release', 1, 'version')
  expect(await db.sql`select xmin::text as _version, 3 as version from releases`).toEqual([row])
  expect(gateway.notices.filter((line) => line.includes('"version"'))).toEqual([
    expect.stringContaining('releases'),
  ])
})

test('a timestamp version moves by its smallest step when the clock is behind it', async () => {
  const before = (await gateway.data('{ stamp(by: {id: 1}) { _version } }')).stamp._version
  expect((await touch('Stamp', 1, 'changedAt')).changedAt).toBe('2999-01-01T00:00:00.000002Z')
  expect((await touch('Clock', 1, 'changedAt')).changedAt).toBe('2999-01-01T00:00:01.000000')
  const stale = await gateway.send(`mutation { deleteStamp(by: {id: 1}, expectVersion: "${before}") { id } }`)
  expect(stale.code).toBe('VERSION_CONFLICT')
})

test('a column that cannot be a version stops start-up', async () => {
  const start = (versionColumn) => startGateway(db.url, { tables: { releases: { versionColumn } } })
  await expect(start('lock_version')).rejects.toThrow(/cannot be a version/)
  await expect(start('id')).rejects.toThrow(/cannot be a version/)
  await expect(start('verson')).rejects.toThrow(/no column "verson"/)
})
