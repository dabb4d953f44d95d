import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

export const root = fileURLToPath(new URL('../..', import.meta.url))

/** Runs a module's text in a process of its own, in the project's folder. */
export function runProgram(text) {
  return promisify(execFile)(process.execPath, ['--input-type=module', '-e', text], { cwd: root })
}
