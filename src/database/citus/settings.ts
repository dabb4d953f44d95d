import type { Statement } from '../sql/statement.ts'

/** On the coordinator, these decide how the rest of a transaction reaches the workers. */
export const COORDINATOR_SETTINGS = [
  "set_config('citus.propagate_set_commands', 'local', true)",
  // Otherwise a worker would give its locks up at the end of each select.
  "set_config('citus.select_opens_transaction_block', 'on', true)",
  // Otherwise the copies of a reference table would take turns, each with its own xmin.
  "set_config('citus.task_assignment_policy', 'greedy', true)",
].join(', ')

/**
 * `set_config` stays on the coordinator. Only `set local` reaches the workers, and it takes no parameter. So the value
 * is written with an escape for each character but the plainest, and cannot end its string whatever it holds.
 */
export function setOnWorkers(name: string, value: string): Statement {
  const codeOf = (character: string) => (character.codePointAt(0) ?? 0).toString(16).padStart(8, '0')
  const escaped = value.replace(/[^\w {}[\]":,.@/-]/gu, (character) => `\\U${codeOf(character)}`)
  return { text: `set local ${name} = E'${escaped}'`, values: [], once: true }
}
