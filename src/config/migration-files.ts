import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { messageOf, SetupError } from '../support/errors.ts'
import { readTextFile } from './text-file.ts'

/** The SQL files of a folder in name order, where 2 comes before 10. */
export function readMigrations(folder: string): { name: string; text: string }[] {
  let names: string[]
  try {
    names = readdirSync(folder).filter((name) => /^[^.#~].*\.sql$/i.test(name))
  } catch (cause) {
    throw new SetupError(
      `migrations: Cannot read ${folder} (${messageOf(cause)}). Name a folder of .sql files.`,
      { cause },
    )
  }
  if (names.length === 0)
    throw new SetupError(`migrations: ${folder} has no .sql file. Add one that creates your tables.`)
  const byNumber = new Intl.Collator('en', { numeric: true })
  return names.sort(byNumber.compare).map((name) => ({ name, text: readTextFile(join(folder, name), name) }))
}
