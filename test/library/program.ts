import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

export const root = fileURLToPath(new URL('../..', import.meta.url))

/** Runs a module's text in a process of its own, where `load` imports a file of the project. */
export function runProgram(text) {
  const prelude = `import { createJiti } from 'jiti'
    const load = (path) => createJiti(${JSON.stringify(`${root}package.json`)}).import(path)`
  return promisify(execFile)(process.execPath, ['--input-type=module', '-e', `${prelude}\n${text}`], {
    cwd: root,
  })
}
