import {
  GraphQLError,
  Kind,
  NoUnusedVariablesRule,
  type ValidationContext,
  type ValidationRule,
} from 'graphql'
import { transactionRequired } from '../support/errors.ts'
import { hiddenVariables } from './plan/hidden-variables.ts'
import { directivesNamed } from './plan/selected.ts'

/** The directive's locations would refuse this too, but not with the code that says why. */
export const OnlyMutationsLock: ValidationRule = (context) => ({
  OperationDefinition(node) {
    const [directive] =
      node.operation === 'mutation'
        ? []
        : [...directivesNamed([node], 'lock'), ...directivesNamed([node], 'transaction')]
    if (!directive) return
    const { message, code, retryable } = transactionRequired(`@${directive.name.value}`)
    context.reportError(new GraphQLError(message, { nodes: directive, extensions: { code, retryable } }))
  },
})

/** GraphQL's own rule, for which a use inside an expression counts too. */
const NoUnusedVariables: ValidationRule = (context) => {
  const getRecursiveVariableUsages: ValidationContext['getRecursiveVariableUsages'] = (operation) => {
    const seen = context.getRecursiveVariableUsages(operation)
    const names = new Set(seen.map(({ node }) => node.name.value))
    if (names.size >= (operation.variableDefinitions?.length ?? 0)) return seen
    const hidden = [...hiddenVariables(context.getSchema(), context.getDocument(), operation)]
    const usageOf = (value: string) => ({ node: { kind: Kind.VARIABLE, name: { kind: Kind.NAME, value } } })
    return [...seen, ...(hidden.map(usageOf) as unknown as typeof seen)]
  }
  return NoUnusedVariablesRule(Object.assign(Object.create(context), { getRecursiveVariableUsages }))
}

export const withOwnRules = (rules: readonly ValidationRule[] = []) => [
  OnlyMutationsLock,
  ...rules.map((rule) => (rule === NoUnusedVariablesRule ? NoUnusedVariables : rule)),
]
