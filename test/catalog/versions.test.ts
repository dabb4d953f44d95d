import { expect, test } from 'vitest'
import { fieldsOf, sharedGateway } from '../api/shared-gateway.ts'
import { startGateway } from '../support/gateway.ts'

const { db, gateway } = sharedGateway({
  versionColumn: 'revision',
  tables: { stamps: { versionColumn: 'changed_at' }, clocks: { versionColumn: 'changed_at' } },
  ddl: `
    create table drafts (id int primary key, n int, revision smallint, lock_version int);
    create table counters (id int primary key, n int, lock_version bigint not null);
    create table releases (id int primary key, n int, version int, lock_version text);
    create table stamps (id int primary key, n int, changed_at timestamptz not null);
    create table clocks (id int primary key, n int, changed_at timestamp(0));
    insert into drafts values (1, 0, null, 7), (2, 0, 32767, 7);
    insert into releases values (1, 0, 3);
    insert into stamps values (1, 0, '2999-01-01 00:00:00.000001Z');
    insert into clocks values (1, 0, '2999-01-01');`,
})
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
