import { readFileSync, statSync } from 'node:fs'
import { messageOf, SetupError } from '../support/errors.ts'
import { redact } from './redact.ts'
import { encodingOf, readTextFile } from './text-file.ts'
import { isPlainObject } from './values.ts'

/** The exports of a user's TypeScript or JavaScript file. `module.exports` counts as the default export. */
export async function importModule(file: string): Promise<Record<string, unknown>> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) {
    throw new SetupError(`There is no file ${file}. Give its path, with the extension.`)
  }
  const { createJiti } = await import('jiti')
  // A cache would leave a copy of the file, secrets included, in a shared folder.
  const jiti = createJiti(file, { fsCache: false })
  try {
    const loaded: unknown =
      encodingOf(readFileSync(file)) === 'utf-8'
        ? await jiti.import(file)
        : await jiti.evalModule(readTextFile(file, file), {
            filename: file,
            async: true,
            forceTranspile: true,
          })
    return isEsModule(loaded) ? { ...loaded } : { default: loaded }
  } catch (cause) {
    const lines = messageOf(cause).split('\n').slice(0, 2)
    throw new SetupError(`Cannot load ${file}: ${lines.map((line) => redact(line.trim())).join(' ')}`, {
      cause,
    })
  }
}

function isEsModule(loaded: unknown): loaded is object {
  return isPlainObject(loaded) && (Symbol.toStringTag in loaded || '__esModule' in loaded)
}
