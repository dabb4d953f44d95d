import { readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { messageOf, SetupError } from '../../support/errors.ts'

/** Where libpq looks for one of the user's files. Undefined if the user has no home folder. */
export function usersFile(onUnix: string, onWindows: string): string | undefined {
  if (process.platform === 'win32') return join(process.env.APPDATA ?? '', 'postgresql', onWindows)
  try {
    return join(homedir(), onUnix)
  } catch {
    return undefined
  }
}

/** Runs `read` on a path, and names the path if it fails. `origin` is the parameter that leads to it. */
export function reading<T>(path: string, origin: string, read: (path: string) => T): T {
  try {
    return read(path)
  } catch (error) {
    const [reason] = messageOf(error).split(',')
    throw new SetupError(
      `${origin} leads to ${path}, which cannot be read (${reason}). Correct the path, or its permissions.`,
    )
  }
}

export function readText(path: string, origin: string): string {
  return reading(path, origin, () => readFileSync(path, 'utf8'))
}
