import { type SpawnOptions, spawnSync } from 'node:child_process'
import { chmodSync, mkdirSync } from 'node:fs'
import { dirname } from 'node:path'
import { SetupError } from '../../support/errors.ts'

/** PostgreSQL refuses to run as root, so root runs it as this user. */
export interface OsUser {
  name: string
  uid: number
  gid: number
}

/** Where root keeps what that user cannot reach otherwise. */
export const SYSTEM_FOLDER = '/var/lib/lockgate'

/** Undefined unless this process is root. */
export function unprivilegedUser(): OsUser | undefined {
  if (process.getuid?.() !== 0) return undefined
  for (const name of ['postgres', 'nobody']) {
    const id = (flag: string) =>
      Number.parseInt(spawnSync('id', [flag, name], { encoding: 'utf8' }).stdout, 10)
    const [uid, gid] = [id('-u'), id('-g')]
    if (uid > 0 && gid >= 0) return { name, uid, gid }
  }
  throw new SetupError(
    'PostgreSQL does not run as root, and this system has no user "postgres" or "nobody". Run Lockgate as an ordinary user, or give it --database-url.',
  )
}

/** How to spawn one of PostgreSQL's programs: in English, and deaf to `PGDATA`, `PGPORT` and the like. */
export function spawnOptions(user: OsUser | undefined): SpawnOptions {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('PG'))
  const env = { ...Object.fromEntries(inherited), LC_ALL: 'C' }
  return { uid: user?.uid, gid: user?.gid, cwd: '/', env, windowsHide: true }
}

export function canEnter(user: OsUser, folder: string): boolean {
  return spawnSync('/bin/sh', ['-c', 'cd "$0"', folder], spawnOptions(user)).status === 0
}

/** Creates what is missing of a path so that anyone may enter it, whatever the umask. Changes nothing else. */
export function makeOpenFolder(folder: string): void {
  const first = mkdirSync(folder, { recursive: true })
  if (first === undefined) return
  for (let each = folder; each.length >= first.length; each = dirname(each)) chmodSync(each, 0o755)
}
