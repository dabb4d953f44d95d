import { SetupError } from '../../support/errors.ts'
import { Connector, EMBEDDED_ENVIRONMENT } from '../connection/connector.ts'
import { openPool } from '../connection/pool.ts'
import { serverError } from '../sqlstate.ts'

/** Runs the files that the embedded database has not had yet, each in a transaction of its own. */
export async function runMigrations(url: string, files: { name: string; text: string }[]): Promise<void> {
  // A connection of its own, because a file may change the settings of its session.
  const sql = openPool(new Connector(url, EMBEDDED_ENVIRONMENT), { size: 1, prepare: false })
  try {
    await sql.unsafe(`
      select pg_advisory_lock(hashtext('lockgate migrations'));
      create schema if not exists lockgate_embedded;
      create table if not exists lockgate_embedded.migrations (name text primary key, text text not null)`)
    for (const { name, text } of files) {
      const [ran] = await sql<
        { text: string }[]
      >`select text from lockgate_embedded.migrations where name = ${name}`
      if (ran && ran.text.trim() !== text.trim())
        throw new SetupError(
          `migrations: ${name} has changed since it ran. Put the change in a new file, or delete .lockgate to start afresh.`,
        )
      if (ran) continue
      await sql
        .begin(async (tx) => {
          await tx`insert into lockgate_embedded.migrations values (${name}, ${text})`
          await tx.unsafe(text)
          await tx.unsafe('reset role; reset all')
        })
        .catch((cause: unknown) => {
          const said = serverError(cause)
          if (!said) throw cause
          const line =
            said.position && `, line ${[...text].slice(0, Number(said.position)).join('').split('\n').length}`
          throw new SetupError(
            `migrations: ${name}${line || ''}: ${said.message}. Nothing of this file was kept.`,
            { cause },
          )
        })
    }
  } finally {
    await sql.end()
  }
}
