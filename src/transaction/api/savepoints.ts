import { MisuseError } from '../../support/errors.ts'
import type { Transaction } from '../run/transaction.ts'

/** What a statement of `tx.db` does to the transaction itself. */
export type Control = { verb: 'savepoint' | 'release' | 'rollback'; name: string } | undefined

const COMMENTS = /^(\s|--.*|\/\*[\s\S]*?\*\/)+/
const SAVEPOINT =
  /^(?:(savepoint)|(release)(?:\s+savepoint)?|(rollback)(?:\s+(?:work|transaction))?\s+to(?:\s+savepoint)?)\s+"?([^\s";]+)/i
const BOUNDARY = /^(begin|start|commit|end|rollback|abort|prepare\s+transaction)\b/i

export function controlIn(text: string): Control {
  const statement = text.replace(COMMENTS, '')
  const [, makes, releases, , name] = SAVEPOINT.exec(statement) ?? []
  if (name) return { verb: makes ? 'savepoint' : releases ? 'release' : 'rollback', name: name.toLowerCase() }
  if (!BOUNDARY.test(statement)) return undefined
  throw new MisuseError(
    'tx.db cannot begin or end the transaction. Return to commit, throw to roll back, or use tx.db.transaction for a savepoint.',
  )
}

/** The savepoints in force, oldest first. As in PostgreSQL, a name means the latest that has it. */
const stacks = new WeakMap<Transaction, { name: string; taken: number }[]>()

/**
 * A rollback to a savepoint frees the locks taken since, and undoes the writes. If `tx` took any, it would go on
 * trusting them, and skip the checks that they stood for. So then the whole transaction fails.
 */
export function noteControl(tx: Transaction, control: Control): void {
  if (!control) return
  const { verb, name } = control
  const taken = tx.locksTaken
  const stack = stacks.get(tx) ?? []
  stacks.set(tx, stack)
  if (verb === 'savepoint') stack.push({ name, taken })
  const at = stack.findLastIndex((each) => each.name === name)
  if (at >= 0) stack.length = verb === 'release' ? at : at + 1
  if (verb !== 'rollback' || stack[at]?.taken === taken) return
  throw tx.fail(
    new MisuseError(
      'A savepoint was rolled back over a lock or write of tx, so nothing was committed. Use only tx.db inside a savepoint.',
    ),
  )
}
