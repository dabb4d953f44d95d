import { join } from 'node:path'
import { getNamedType, isLeafType } from 'graphql'
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest'
import { REPOSITORY } from '../cli/lockgate.ts'
import { createDatabase } from '../support/database.ts'
import { client } from '../support/gateway.ts'
import { DATABASES } from './databases.ts'
import { breakingChanges, introspect } from './graphql.ts'

const MANAGERS = ['version', 'none', 'pessimistic', 'mixed']
const PAGE = 'first: 30'
const logger = { info() {}, warn() {}, error() {} }

/** A gateway of the build in `root`, made through the library's public exports alone. */
async function start(root, options) {
  const { createGateway } = await import(join(root, 'dist/index.js'))
  const gateway = await createGateway({ ...options, logger })
  return { ...client(await gateway.listen(0)), close: gateway.close }
}

const fieldsOf = (type) => Object.values(getNamedType(type).getFields())
const isLeaf = ({ type }) => isLeafType(getNamedType(type))
const isList = (field) => !isLeaf(field) && getNamedType(field.type).name.endsWith('Connection')
const rowTypeOf = (field) => (isList(field) ? getNamedType(field.type).getFields().nodes.type : field.type)
const listsOf = (schema) => fieldsOf(schema.getQueryType()).filter(isList)
const relationsOf = (list) => fieldsOf(rowTypeOf(list)).filter((field) => !isLeaf(field))

/** Selects the rows of a list or a relation, with every column, their `_version`, and `more`. */
function select(field, { more = '', args = PAGE } = {}) {
  const columns = fieldsOf(rowTypeOf(field)).filter(isLeaf)
  const row = `{ ${columns.map(({ name }) => name).join(' ')} ${more} }`
  return isList(field) ? `${field.name}(${args}) { nodes ${row} }` : `${field.name} ${row}`
}

/** The `orderBy` arguments of a list: its own order, and each column that can be sorted by. */
function ordersOf(list) {
  const orderBy = list.args.find(({ name }) => name === 'orderBy')
  return ['', ...(orderBy ? fieldsOf(orderBy.type) : []).map(({ name }) => `orderBy: [{${name}: DESC}]`)]
}

/** For each direction: the arguments of a page, the argument that continues it, and the cursor to give that. */
const bothDirections = (order) => [
  [`first: 1 ${order}`, 'after', 'endCursor'],
  [`last: 1 ${order}`, 'before', 'startCursor'],
]

describe.each(inject('releases'))('against the release %s', (_, folder) => {
  describe.each(Object.entries(DATABASES))('on %s', (_, { ddl, ...config }) => {
    let db
    beforeAll(async () => {
      db = await createDatabase(ddl)
      return db.drop
    })

    describe.each(MANAGERS)('under %s', (lockManager) => {
      let [released, present, schema] = []
      beforeAll(async () => {
        const options = { ...config, lockManager, databaseUrl: db.url }
        released = await start(folder, options)
        present = await start(REPOSITORY, options)
        schema = await introspect(released)
      })
      afterAll(() => Promise.all([released?.close(), present?.close()]))

      test('the schema has no breaking change', async () => {
        expect(breakingChanges(schema, await introspect(present))).toEqual([])
      })

      test('each list gives the same rows, with the same columns and versions', async () => {
        const query = `{ ${listsOf(schema).map((list) => select(list))} }`
        const rows = await released.data(query)
        expect(Object.values(rows).flatMap(({ nodes }) => nodes)).not.toEqual([])
        expect(await present.data(query)).toEqual(rows)
      })

      test('each relation follows the same foreign key', async () => {
        for (const list of listsOf(schema)) {
          const answers = new Set()
          for (const relation of relationsOf(list)) {
            const query = `{ rows: ${select(list, { more: `related: ${select(relation)}` })} }`
            const { rows } = await released.data(query)
            const place = `${list.name}.${relation.name}`
            expect((await present.data(query)).rows, place).toEqual(rows)

            // Without these two, a relation could come to follow another key and give the same answer.
            const related = rows.nodes.flatMap(({ related }) => related?.nodes ?? related ?? [])
            expect(related, `${place} needs rows in the fixture`).not.toEqual([])
            const answer = JSON.stringify([String(relation.type), rows])
            expect(answers, `${place} needs rows unlike those of its neighbours`).not.toContain(answer)
            answers.add(answer)
          }
        }
      })

      // A cursor says nothing of locks, so one manager is enough.
      if (lockManager !== MANAGERS[0]) return
      test("the release's cursors lead to the same pages, in each order", async () => {
        let rowsPaged = 0
        for (const list of listsOf(schema)) {
          for (const [page, from, cursor] of ordersOf(list).flatMap(bothDirections)) {
            const { rows } = await released.data(`{ rows: ${list.name}(${page}) { pageInfo { ${cursor} } } }`)
            if (!rows.pageInfo[cursor]) continue
            const query = `{ rows: ${select(list, { args: `${page} ${from}: "${rows.pageInfo[cursor]}"` })} }`
            const next = await released.data(query)
            expect((await present.send(query)).data, query).toEqual(next)
            rowsPaged += next.rows.nodes.length
          }
        }
        expect(rowsPaged).toBeGreaterThan(0)
      })
    })
  })
})
