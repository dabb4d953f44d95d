import { expect, test } from 'vitest'
import { setUp } from '../support/gateway.ts'

/** The driver keeps a thousand prepared statements on a connection, and closes the oldest to make room. */
test("a valid commit does not fail once the driver's cache of statements is full", async () => {
  const { gateway } = await setUp({
    ddl: `create table parents (id int primary key, n int); insert into parents values (1, 0);
      create table children (id int primary key, parent_id int references parents)`,
  })
  async function commit() {
    const tx = await gateway.begin()
    await tx.data('mutation { updateParent(by: {id: 1}, increment: {n: 1}) { n } }')
    return (await tx.commit()).status
  }
  // A page's size is in the text of its statement.
  const pages = (from, count) =>
    Array.from({ length: count }, (_, n) => `p${n}: parents(first: ${from + n}) { nodes { id } }`).join(' ')

  await commit()
  for (let from = 1; from < 980; from += 70) await gateway.data(`{ ${pages(from, 70)} }`)
  const statuses = new Set()
  for (let round = 1; round <= 40; round++) {
    const failed = await gateway.send(`mutation {
      createChild(input: {id: 1, parentId: 9}) { id } parents(first: ${round}) { totalCount nodes { n } } }`)
    statuses.add(failed.code).add(await commit())
  }
  expect([...statuses]).toEqual(['CONSTRAINT_VIOLATION', 'COMMITTED'])
})
