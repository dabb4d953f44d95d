import { readdirSync, realpathSync, statSync } from 'node:fs'
import { join, relative } from 'node:path'
import { Source } from 'graphql'
import { messageOf, SetupError } from '../support/errors.ts'
import type { OperationSettings } from '../support/settings.ts'
import { readTextFile } from './text-file.ts'

const DOCUMENT = /\.(graphql|gql)$/i
/** Hidden files, the locks and backups of editors and merges, and what tools keep for themselves. */
const LEFTOVER = /^[.#~]|[~#]$|\.(sw.|bak|orig|rej|tmp)$|^(node_modules|__MACOSX|thumbs\.db|desktop\.ini)$/i
/** What people keep beside their operations on purpose. */
const COMPANION = /\.(md|[cm]?[jt]sx?|json|ya?ml)$/i

/** The files of a folder, at any depth and in name order. A link is followed, and no file comes twice. */
function* filesIn(path: string, seen = new Set<string>()): Generator<string> {
  const real = realpathSync(path)
  if (seen.has(real)) return
  seen.add(real)
  if (!statSync(real).isDirectory()) yield path
  else
    for (const name of readdirSync(path).sort())
      if (!LEFTOVER.test(name)) yield* filesIn(join(path, name), seen)
}

/** The texts that `operations` names, each under the name by which a message should call it. */
export function readOperations(operations: OperationSettings | undefined): {
  sources: Source[]
  notices: string[]
} {
  if (typeof operations !== 'string')
    return {
      sources: (operations ?? []).map((text, index) => new Source(text, `operations[${index}]`)),
      notices: [],
    }
  const label = (file: string) => {
    const near = relative(process.cwd(), file)
    return near.startsWith('..') ? file : near || '.'
  }
  let files: string[]
  try {
    files = [...filesIn(operations)]
  } catch (cause) {
    throw new SetupError(
      `operations: Cannot read ${label(operations)} (${messageOf(cause)}). Name a folder of .graphql files.`,
      { cause },
    )
  }
  const documents = files.filter((file) => DOCUMENT.test(file))
  const notices = files
    .filter((file) => !DOCUMENT.test(file) && !COMPANION.test(file))
    .map((file) => `${label(file)} is not read. If it has operations, end its name in .graphql.`)
  if (documents.length === 0)
    notices.push(`${label(operations)} has no .graphql file, so there is no named operation.`)
  return {
    sources: documents.map((file) => new Source(readTextFile(file, label(file)), label(file))),
    notices,
  }
}
