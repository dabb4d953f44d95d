import { integer, pgTable } from 'drizzle-orm/pg-core'
import { expect, onTestFinished, test } from 'vitest'
import { describeGateway } from '../../src/server/playground-facts.ts'
import { deprecationsOf, fieldsOf, sharedGateway } from '../api/shared-gateway.ts'
import { setUp, startGateway } from '../support/gateway.ts'

const schemas = ['public', 'archive']
const { db, gateway } = sharedGateway({
  schemas,
  ddl: `
    create table people (id int primary key);
    create table messages (id int primary key, sender int references people, recipient int references people);
    create table profiles (id int primary key, person_id int not null unique references people);
    insert into people values (1), (2);
    insert into messages values (10, 1, 2);
    insert into profiles values (20, 1);

    create schema archive;
    create table archive.messages (id int primary key, sender int references people);
    insert into archive.messages values (11, 1);

    create table steps (id int primary key, next int unique references steps);
    insert into steps values (3, null), (2, 3), (1, 2);

    create table artist (id int primary key, code int unique, unique (id, code));
    create table album (id int primary key, artist int constraint by_artist references artist, artist_by_artist text);
    create table poster (id int primary key, artist_id int constraint by_artist references artist,
      guest int references artist);
    create table credit (id int primary key, who int constraint credit_number references artist constraint credit_code references artist (code));
    create table badge (a int primary key, b int, foreign key (a, b) references artist (id, code));
    insert into artist values (1, 2), (2, 1);
    insert into album values (1, 2);
    insert into credit values (1, 1);`,
})

async function configured(config) {
  const other = await startGateway(db.url, { schemas, ...config })
  onTestFinished(other.close)
  return other
}
const renaming = (table, relations) => configured({ tables: { [table]: { relations } } })
const logged = ({ logs }) => logs.filter(({ channel }) => channel === 'startup').map(({ message }) => message)

/** The ids of the rows that a connection of person 1 holds. */
async function ofFirstPerson({ data }, field) {
  const { person } = await data(`{ person(by: {id: 1}) { ${field} { nodes { id } } } }`)
  return person[field].nodes.map(({ id }) => id)
}

test('each end of a foreign key is named after its columns', async () => {
  const { message } = await gateway.data(`{ message(by: {id: 10}) {
    personBySender { id messagesBySender { totalCount } messagesByRecipient { totalCount } }
    personByRecipient { id }
  } }`)
  expect(message).toEqual({
    personBySender: { id: 1, messagesBySender: { totalCount: 1 }, messagesByRecipient: { totalCount: 0 } },
    personByRecipient: { id: 2 },
  })
})

test('short names that several keys share keep their meaning, and are deprecated', async () => {
  const { message } = await gateway.data('{ message(by: {id: 10}) { person { id } person_ { id } } }')
  expect(message).toEqual({ person: { id: 1 }, person_: { id: 2 } })
  expect(deprecationsOf(gateway, 'Message')).toEqual({
    person: expect.stringContaining('Use personBySender.'),
    person_: expect.stringContaining('Use personByRecipient.'),
  })
  expect(deprecationsOf(gateway, 'Person')).toEqual({
    messages: expect.stringContaining('Use messagesBySender.'),
    messages_: expect.stringContaining('Use messagesByRecipient.'),
    messages__: expect.stringContaining('Use archiveMessagesBySender.'),
  })
})

test('a short name that says which key it follows is not deprecated', () => {
  expect(deprecationsOf(gateway, 'Profile')).toEqual({})
  expect(Object.keys(deprecationsOf(gateway, 'Poster'))).toEqual(['artist_'])
})

test('adding a foreign key changes neither a name by key nor a rename by constraint', async () => {
  const { db, gateway, another } = await setUp({
    tables: { people: { relations: { messages_recipient_fkey: 'inbox' } } },
    ddl: `
      create table people (id int primary key);
      create table messages (id int primary key, sender int, recipient int references people);
      insert into people values (1), (2);
      insert into messages values (10, 1, 2), (11, 2, 1);`,
  })
  await db.sql`alter table messages add foreign key (sender) references people`
  for (const each of [gateway, await another()]) {
    expect(await ofFirstPerson(each, 'messagesByRecipient')).toEqual([11])
    expect(await ofFirstPerson(each, 'inbox')).toEqual([11])
  }
})

test('a name by key has the schema of a table that is in another', async () => {
  expect(await ofFirstPerson(gateway, 'messagesBySender')).toEqual([10])
  expect(await ofFirstPerson(gateway, 'archiveMessagesBySender')).toEqual([11])
})

test('the far side of a one-to-one is a row that may be missing, as well as a connection', async () => {
  expect(fieldsOf(gateway, 'Person').profileByPersonId).toBe('Profile')
  expect(fieldsOf(gateway, 'Person')).not.toHaveProperty('messageBySender')
  const { people } = await gateway.data(`mutation {
    people { nodes { profileByPersonId @lock { id _lockMode } profiles { totalCount } } }
  }`)
  expect(people.nodes).toEqual([
    { profileByPersonId: { id: 20, _lockMode: 'WRITE' }, profiles: { totalCount: 1 } },
    { profileByPersonId: null, profiles: { totalCount: 0 } },
  ])
})

test('a composite key names all its columns, and is one-to-one if some of them are unique', () => {
  expect(fieldsOf(gateway, 'Badge').artistByAAndB).toBe('Artist')
  expect(fieldsOf(gateway, 'Artist').badgeByAAndB).toBe('Badge')
})

test('a one-to-one within one table can be followed both ways', async () => {
  const { step } = await gateway.data('{ step(by: {id: 2}) { stepByNext { id } stepByNextInverse { id } } }')
  expect(step).toEqual({ stepByNext: { id: 3 }, stepByNextInverse: { id: 1 } })
})

test('two keys on the same columns are named after their constraints', async () => {
  expect(fieldsOf(gateway, 'Credit')).not.toHaveProperty('artistByWho')
  const { credit } = await gateway.data(
    '{ credit(by: {id: 1}) { artistByCreditNumber { id } artistByCreditCode { id } } }',
  )
  expect(credit).toEqual({ artistByCreditNumber: { id: 1 }, artistByCreditCode: { id: 2 } })
})

test('a name by key gives way to a column', async () => {
  const { album } = await gateway.data('{ album(by: {id: 1}) { artistByArtist artistByArtist_ { id } } }')
  expect(album).toEqual({ artistByArtist: null, artistByArtist_: { id: 2 } })
  expect(deprecationsOf(gateway, 'Album')).toEqual({
    artist_: expect.stringContaining('Use artistByArtist_.'),
  })
})

test("a name by key gives way to a program's own field", async () => {
  const extended = await configured({
    extend: (builder, types) =>
      builder.objectField(types.messages, 'personBySender', (t) => t.string({ resolve: () => 'mine' })),
  })
  const { message } = await extended.data(
    '{ message(by: {id: 10}) { personBySender personBySender_ { id } } }',
  )
  expect(message).toEqual({ personBySender: 'mine', personBySender_: { id: 1 } })
  expect(deprecationsOf(extended, 'Message').person).toContain('Use personBySender_.')
})

test('no name shows a hidden column, and its relation can be named by its constraint', async () => {
  const hiding = await configured({
    tables: {
      'public.messages': { columns: { recipient: { hidden: true } } },
      people: { relations: { messages_recipient_fkey: 'inbox' } },
    },
  })
  const names = ['Message', 'Person'].flatMap((type) => Object.keys(fieldsOf(hiding, type)))
  expect(names.join()).not.toMatch(/recipient/i)
  expect(names).toEqual(expect.arrayContaining(['person_', 'inbox']))
  expect(deprecationsOf(hiding, 'Message')).not.toHaveProperty('person_')
})

test("a Drizzle schema's keys are named after its properties, and renamed by either's constraint", async () => {
  const people = pgTable('people', { id: integer().primaryKey() })
  const messages = pgTable('messages', {
    id: integer().references(() => people.id),
    author: integer('sender').references(() => people.id),
  })
  const declared = await configured({
    schemas: undefined,
    drizzleSchema: { people, messages },
    tables: { people: { relations: { messages_sender_people_id_fk: 'sent' } } },
  })
  expect(await ofFirstPerson(declared, 'messagesByAuthor')).toEqual([10])
  expect(await ofFirstPerson(declared, 'sent')).toEqual([10])
  expect(fieldsOf(declared, 'Message').personById).toBe('Person')
})

test('a rename by constraint can take a short name from another key, and moves no other name', async () => {
  const renamed = await renaming('people', { messages_recipient_fkey: 'messages' })
  expect(await ofFirstPerson(renamed, 'messages')).toEqual([])
  expect(await ofFirstPerson(renamed, 'messagesBySender')).toEqual([10])
  expect(Object.keys(deprecationsOf(renamed, 'Person'))).toEqual(['messages__'])
})

test('a rename can name a relation by its name by key', async () => {
  const renamed = await renaming('steps', { steps_next_fkey: 'after', stepByNextInverse: 'before' })
  const { step } = await renamed.data('{ step(by: {id: 2}) { after { id } before { id } } }')
  expect(step).toEqual({ after: { id: 3 }, before: { id: 1 } })
})

test('a rename of a short name that several keys share holds, with a warning that gives the remedy', async () => {
  const renamed = await renaming('people', { messages_: 'messagesByRecipient', profiles: 'cards' })
  expect(Object.keys(fieldsOf(renamed, 'Person')).filter((name) => /Recipient|cards/.test(name))).toEqual([
    'messagesByRecipient',
    'cards',
  ])
  expect(logged(renamed).filter((line) => line.startsWith('tables.'))).toEqual([
    expect.stringMatching(/^tables\.people\.relations\.messages_ is ambiguous.*messages_recipient_fkey/),
  ])
})

test('a rename that fits two relations, or none, or one that is renamed already, says so', async () => {
  const renamed = await renaming('artist', {
    by_artist: 'works',
    credit_cod: 'coded',
    badges: 'pins',
    badgesByAAndB: 'medals',
  })
  expect(Object.keys(fieldsOf(renamed, 'Artist')).join()).not.toMatch(/works|coded|medals/)
  expect(logged(renamed).filter((line) => line.startsWith('tables.'))).toEqual([
    expect.stringMatching(/by_artist has no effect.*albumsByArtist.*postersByArtistId/),
    expect.stringMatching(/credit_cod matches no relation.*"credit_code"/),
    expect.stringMatching(/badgesByAAndB has no effect.*pins/),
  ])
})

test('the playground gets each relation once, under a name that is not deprecated', () => {
  const { tables } = describeGateway(gateway.engine, gateway.schema)
  const relationsOf = (table) =>
    tables.find(({ label }) => label === table).relations.map(({ field }) => field)
  expect(relationsOf('messages')).toEqual(['personBySender', 'personByRecipient'])
  expect(relationsOf('profiles')).toEqual(['person'])
})
