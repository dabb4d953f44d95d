import { existsSync, statSync } from 'node:fs'
import { SetupError } from '../../support/errors.ts'
import { readText, usersFile } from './files.ts'
import type { Parameters } from './parameters.ts'
import { isSocketFolder, type Server } from './servers.ts'

/** host:port:database:user:password, where a backslash takes the next character as it is. */
const FIELD = String.raw`((?:\\.|[^:\\])*)`
const LINE = new RegExp(`^(?!#)${Array(5).fill(FIELD).join(':')}`)

const unescaped = (field: string) => field.replace(/\\(.)/g, '$1')

/** The password for a server that asks for one. The file is read each time, as passwords are rotated. */
export function passwordFor(parameters: Parameters, server: Server, database: string, user: string): string {
  const given = parameters.get('password')
  if (given !== undefined) return given
  const file = parameters.get('passfile') ?? usersFile('.pgpass', 'pgpass.conf')
  const hosts = isSocketFolder(server.name) ? [server.name, 'localhost'] : [server.name]
  const wanted = [hosts, [String(server.port)], [database], [user]]
  for (const line of linesOf(file, parameters.origin('passfile'))) {
    const fields = LINE.exec(line)?.slice(1) ?? []
    const password = fields.pop()
    const matches = fields.every((field, index) => field === '*' || wanted[index]?.includes(unescaped(field)))
    if (password !== undefined && matches) return unescaped(password)
  }
  throw new SetupError(
    `The server asks for a password. Give it in databaseUrl, in PGPASSWORD or in ${file ?? 'a passfile'}.`,
  )
}

function linesOf(file: string | undefined, origin: string): string[] {
  if (file === undefined || !existsSync(file)) return []
  if (process.platform !== 'win32' && statSync(file).mode & 0o077)
    throw new SetupError(`The password file ${file} is open to other users. Run chmod 600 on it.`)
  return readText(file, origin).split(/\r?\n/)
}
