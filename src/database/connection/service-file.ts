import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { SetupError } from '../../support/errors.ts'
import { readText, usersFile } from './files.ts'

/** libpq has one such folder compiled in. These are those of Debian, Red Hat and Alpine. */
const SYSTEM_FOLDERS = ['/etc/postgresql-common', '/etc/sysconfig/pgsql', '/etc', '/etc/postgresql']

/** The parameters of a service, from the user's service file or else from the system's. */
export function readService(name: string, environment: NodeJS.ProcessEnv): Map<string, string> {
  const named = environment.PGSERVICEFILE
  const folders = environment.PGSYSCONFDIR ? [environment.PGSYSCONFDIR] : SYSTEM_FOLDERS
  const files = [
    named || usersFile('.pg_service.conf', '.pg_service.conf'),
    ...folders.map((folder) => join(folder, 'pg_service.conf')),
  ].filter((file) => file !== undefined)
  for (const file of files.filter((each) => each === named || existsSync(each))) {
    const section = readSection(file, readText(file, file === named ? 'PGSERVICEFILE' : 'service'), name)
    if (section) return section
  }
  throw new SetupError(
    `The service "${name}" is in none of ${files.join(', ')}. Define it there, or name its file in PGSERVICEFILE.`,
  )
}

function readSection(file: string, text: string, name: string): Map<string, string> | undefined {
  const lines = text.split('\n').map((line) => line.trim())
  const start = lines.findIndex((line) => line.startsWith(`[${name}]`))
  if (start === -1) return undefined
  const section = new Map<string, string>()
  for (const [index, line] of lines.entries()) {
    if (index <= start || line === '' || line.startsWith('#')) continue
    if (line.startsWith('[')) break
    const [, key, value = ''] = /^(\w+)=(.*)$/.exec(line) ?? []
    if (key === undefined || key === 'service') {
      throw new SetupError(
        `${file}, line ${index + 1}: write one parameter as name=value. A service cannot refer to another, or to LDAP.`,
      )
    }
    // As in libpq, the first line for a parameter wins.
    if (!section.has(key)) section.set(key, value)
  }
  return section
}
