import { badInput } from '../../support/errors.ts'
import { type Selected, type Variables, variablesIn } from '../plan/selected.ts'
import type { Input } from './filter.ts'

const ON_READS = ['expectVersion']
const ON_WRITES = ['where', 'require', 'expectVersion', 'expectCount', 'first']
const written = new WeakMap<Selected, { name: string; variables: string[] }[]>()

/**
 * GraphQL drops an argument or a member whose variable was not sent. In a guard that would widen a write or
 * turn a check off, so it is looked for in the document itself.
 */
export function checkGuards(field: Selected, args: Input, variables: Variables): void {
  let guards = written.get(field)
  if (!guards) {
    const names = field.role?.kind === 'list' || field.role?.kind === 'find' ? ON_READS : ON_WRITES
    guards = (field.nodes[0]?.arguments ?? [])
      .filter(({ name }) => names.includes(name.value))
      .map((argument) => ({ name: argument.name.value, variables: variablesIn(argument) }))
    written.set(field, guards)
  }
  for (const guard of guards) {
    const unsent = guard.variables.find(
      (name) => !Object.hasOwn(variables, name) || variables[name] === undefined,
    )
    if (unsent)
      throw badInput(
        `${guard.name} uses $${unsent}, which was not sent. Send it, or take it out of ${guard.name}.`,
      )
    if (args[guard.name] === null)
      throw badInput(`${guard.name} is null, which would turn it off. Give it a value, or leave it out.`)
  }
}
