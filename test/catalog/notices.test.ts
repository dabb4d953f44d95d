import { expect, test } from 'vitest'
import { sharedGateway } from '../api/shared-gateway.ts'
import { lockgate } from '../cli/lockgate.ts'
import { project } from '../config/project.ts'
import { startGateway } from '../support/gateway.ts'

const EIGHT = [...'abcdefgh']
const { db, gateway } = sharedGateway({
  ddl: `
    create schema empty;
    create schema "Back Office";
    create table "Back Office".audits (id int primary key);
    create table people (id int primary key);
    create table queries (id int primary key);
    ${EIGHT.map(
      (letter) => `create table ${letter}_notes (id int primary key, "größe" int,
        author int references people, reader int references people, audit_id int references "Back Office".audits);`,
    ).join('')}`,
})

test('start-up prints one line for each kind of notice of which there are many', () => {
  const lines = gateway.logs.filter(({ channel }) => channel === 'startup').map(({ message }) => message)
  expect(lines).toEqual([
    expect.stringMatching(/^8 columns .*"lockgate check"/),
    expect.stringMatching(/^8 foreign keys .*"lockgate check"/),
    expect.stringMatching(/^32 relations .*"lockgate check"/),
    expect.stringContaining('tables.queries.as'),
  ])
})

test('check prints them all', async () => {
  const { status, stdout, stderr } = await lockgate(project(), 'check', '--database-url', db.url)
  expect(status).toBe(0)
  expect(stdout.match(/relations\.\w_notes_(author|reader)_fkey/g)).toHaveLength(32)
  expect(stdout).toMatch(/people to h_notes.*hNotesByReader.*hNotes_/)
  expect(stderr.match(/columns\.größe\.as/g)).toHaveLength(8)
})

test('with no table to serve, the error lists the schemas that have tables', async () => {
  await expect(startGateway(db.url, { schemas: ['empty'] })).rejects.toThrow(
    /no table to serve.*have tables: "Back Office", "public"\./,
  )
})
