import type { FieldNode } from 'graphql'
import { badInput } from '../../support/errors.ts'
import { type Arguments, type Binder, variablesIn } from './binder.ts'

const GUARDS = {
  read: ['expectVersion'],
  guardedList: ['where'],
  write: ['where', 'require', 'expectVersion', 'expectCount', 'first'],
  /** Without its amount, a write could hand something over and take nothing for it. */
  amounts: ['increment', 'decrement'],
}

/**
 * GraphQL drops an argument or a member whose variable was not sent. In a guard that would widen a write or
 * turn a check off, so it is looked for in the document itself.
 */
export function checkGuards(
  binder: Pick<Binder, 'isSent'>,
  node: FieldNode | undefined,
  kind: keyof typeof GUARDS,
  args: Arguments,
): void {
  for (const argument of node?.arguments ?? []) {
    const name = argument.name.value
    if (!GUARDS[kind].includes(name)) continue
    const unsent = variablesIn({ arguments: [argument] }).find((variable) => !binder.isSent(variable))
    if (unsent)
      throw badInput(`${name} uses $${unsent}, which was not sent. Send it, or take it out of ${name}.`)
    if (args[name] === null)
      throw badInput(`${name} is null, which would turn it off. Give it a value, or leave it out.`)
  }
}
