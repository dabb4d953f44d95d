import { afterAll, afterEach, beforeAll } from 'vitest'
import { createDatabase, until } from '../support/database.ts'
import { startGateway } from '../support/gateway.ts'

/**
 * One database and one gateway for all the tests of a file or a group, which keep to rows of their own.
 * The objects are filled in before the first test. No test may leave a lock or a transaction behind.
 */
export function sharedGateway({ ddl, ...config } = {}) {
  const [db, gateway] = [{}, {}]
  beforeAll(async () => {
    Object.assign(db, await createDatabase(ddl))
    Object.assign(gateway, await startGateway(db.url, config))
    db.queues.add(gateway.engine.rowQueues)
    if (gateway.engine.groups) db.queues.add(gateway.engine.groups)
  })
  afterEach(async () => {
    await db.endRivals()
    await until(async () => (await db.leaks()).length === 0)
  })
  afterAll(async () => {
    await gateway.close?.()
    await db.drop()
  })
  return { db, gateway }
}

export const idsOf = (rows) => rows.map(({ id }) => id)

export const extensionsOf = (reply) => reply.errors?.[0].extensions

/** A type's fields, each with its type as the SDL writes it. */
export function fieldsOf({ schema }, type: string) {
  const fields = Object.values(schema.getType(type).getFields())
  return Object.fromEntries(fields.map((field) => [field.name, String(field.type)]))
}

/** A type's deprecated fields, each with its reason. */
export function deprecationsOf({ schema }, type: string) {
  const fields = Object.values(schema.getType(type).getFields()).filter((field) => field.deprecationReason)
  return Object.fromEntries(fields.map((field) => [field.name, field.deprecationReason]))
}
