import { drizzle, type PostgresJsDatabase } from 'drizzle-orm/postgres-js'
import type { PendingQuery, ReservedSql, Row, Sql } from 'postgres'

export type RunQuery = (text: string, query: (sql: ReservedSql) => PendingQuery<Row[]>) => Promise<unknown>

/** One transaction may have several clients, whose savepoints must not share a name. */
let savepoints = 0

/** Drizzle over a function that runs a query inside a transaction. Its `transaction()` makes a savepoint. */
export function drizzleOver(pool: Sql, run: RunQuery, casing: 'snake_case' | undefined): PostgresJsDatabase {
  function unsafe(text: string, parameters: string[] = [], options = {}) {
    const query = (sql: ReservedSql) => sql.unsafe<Row[]>(text, parameters, { ...options, simple: false })
    return {
      values: () => run(text, (sql) => query(sql).values() as unknown as PendingQuery<Row[]>),
      // biome-ignore lint/suspicious/noThenProperty: it stands in for the driver's query, which runs when awaited
      then: (...handlers: Parameters<Promise<unknown>['then']>) => run(text, query).then(...handlers),
    }
  }

  async function savepoint(work: (inner: unknown) => Promise<unknown>): Promise<unknown> {
    const name = `lockgate_${savepoints++}`
    await unsafe(`savepoint ${name}`)
    try {
      const result = await work(client)
      await unsafe(`release ${name}`)
      return result
    } catch (error) {
      await unsafe(`rollback to ${name}`).then(undefined, () => {})
      throw error
    }
  }

  const client = { options: pool.options, unsafe, begin: savepoint, savepoint }
  return drizzle(client as unknown as Sql, { casing })
}
