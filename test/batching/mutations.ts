import fc from 'fast-check'

/** Drawn mutations on two small tables, for tests that compare two ways of running them. */

export const DDL = `
  create table shelves (id int primary key, lock_version int not null default 0);
  create table boxes (
    id int primary key, tag text not null unique, weight int not null check (weight < 40),
    shelf_id int not null references shelves on delete cascade, lock_version int not null default 0);`
const ROWS = `
  truncate shelves, boxes;
  insert into shelves values (1), (2);
  insert into boxes values (1, 'd', 10, 1), (2, 'c', 20, 1), (3, 'b', 30, 2), (4, 'a', 5, 2);`

const oneOf = fc.constantFrom
const rarely = (arbitrary) => fc.oneof({ weight: 4, arbitrary: fc.constant('') }, { weight: 1, arbitrary })
const text = (parts, ...holes) => fc.tuple(...holes).map((values) => String.raw({ raw: parts }, ...values))

export function mutations(modes) {
  const id = oneOf(1, 2, 3, 4, 1, 2, 3, 4, 5)
  const by = fc.oneof(text`{id: ${id}}`, text`{tag: "${oneOf('a', 'b', 'c', 'd')}"}`)
  const lock = fc.oneof(fc.constant(''), text`@lock(mode: ${oneOf(...modes)}, onWrite: ${oneOf(...modes)})`)
  const where = text`{weight: {${oneOf('lt', 'gte')}: ${oneOf(6, 15, 25)}}}`
  const guards = text`${rarely(text`require: ${where}`)} ${rarely(text`expectVersion: ${oneOf(0, 0, 1)}`)}`
  const own = 'id weight _version _lockMode'
  const box = fc.oneof(
    fc.constant(`{ ${own} }`),
    text`{ ${fc.constant(own)} shelf ${lock} { _version _lockMode boxes ${lock} { totalCount nodes { id _version _lockMode } } } }`,
  )
  const field = fc.oneof(
    text`box(by: ${by} ${rarely(oneOf('expectVersion: 0'))}) ${lock} ${box}`,
    text`boxes(where: ${where}, first: 3) ${lock} { pageInfo { hasNextPage } nodes ${box} }`,
    text`updateBox(by: ${by}, increment: {weight: ${oneOf(1, 6)}} ${guards}) ${lock} ${box}`,
    text`updateBox(by: ${by}, set: {tag: "${oneOf('a', 'e')}"}) ${box}`,
    text`updateBoxes(where: ${where}, orderBy: [{weight: DESC}], increment: {weight: 2} ${rarely(oneOf('expectCount: 2', 'first: 1'))}) ${lock} ${box}`,
    text`createBox(input: {id: ${oneOf(5, 6, 7)}, tag: "${oneOf('x', 'y', 'z')}", weight: 1, shelfId: 1}) ${box}`,
    text`upsertBox(by: {id: 5}, create: {id: 5, tag: "u", weight: 1, shelfId: 2}, increment: {weight: 1}) ${box}`,
    text`deleteBox(by: ${by} ${guards}) ${box}`,
    text`updateBox(by: ${by}, compute: {weight: "weight + shelf.lockVersion + ${oneOf(1, 20)}"} ${guards}) { weight _computed { int(of: "weight * 2") } }`,
    text`createBoxes(input: [{id: 9, tag: "m", weight: 1, shelfId: 2}, {id: ${oneOf(8, 4)}, tag: "n", weight: 2, shelfId: 1}]) ${box}`,
    text`deleteBoxes(where: ${where} ${rarely(oneOf('expectCount: 2', 'first: 1'))}) ${box}`,
    text`deleteShelf(by: {id: ${oneOf(1, 2)}}) { id }`,
    text`lockBox(by: ${by}, mode: ${oneOf(...modes)}, refresh: ${fc.boolean()} ${guards}) ${box}`,
    text`lockAll(rows: {boxes: [${by}, ${by}], shelves: [{id: 2}]}, mode: ${oneOf(...modes)}) { boxes ${box} }`,
  )
  const fields = fc
    .array(field, { minLength: 1, maxLength: 4 })
    .map((all) => all.map((each, index) => `f${index}: ${each}`).join('\n'))
  return fc.record({
    optimistic: fc.boolean(),
    lock,
    earlier: fc.option(fields, { freq: 2 }),
    rivalWrites: id,
    fields,
  })
}

/** One mutation; or an open transaction of two requests, with a rival's write between them. */
export async function outcome(db, gateway, { optimistic, lock, earlier, rivalWrites, fields }) {
  await db.sql.unsafe(ROWS)
  const replies = []
  const kind = `@transaction(optimistic: ${optimistic})`
  if (earlier) {
    const tx = await gateway.begin(kind)
    replies.push(await tx.send(`mutation { ${earlier} }`))
    if ((await db.sql`select from boxes where id = ${rivalWrites} for update skip locked`).length > 0)
      await db.sql`update boxes set lock_version = lock_version + 1 where id = ${rivalWrites}`
    replies.push(await tx.send(`mutation ${lock} { ${fields} commitTransaction }`))
  } else replies.push(await gateway.send(`mutation ${kind} ${lock} { ${fields} }`))
  return {
    replies,
    boxes: [...(await db.sql`table boxes order by id`)],
    shelves: [...(await db.sql`table shelves order by id`)],
  }
}

/** Each manager, with the levels that it has. */
export const MANAGERS = [
  ['version', ['NONE', 'READ', 'WRITE']],
  ['pessimistic', ['NONE', 'READ', 'WRITE']],
  ['mixed', ['NONE', 'OPTIMISTIC', 'WRITE', 'PESSIMISTIC_READ', 'PESSIMISTIC_FORCE_INCREMENT']],
]
