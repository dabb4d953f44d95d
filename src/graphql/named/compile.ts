import {
  type ASTNode,
  type GraphQLInputType,
  type GraphQLSchema,
  getNamedType,
  isInputObjectType,
  Kind,
  NoUnusedFragmentsRule,
  type Source,
  specifiedRules,
  validate,
} from 'graphql'
import { LockgateError } from '../../support/errors.ts'
import type { Engine } from '../../transaction/run/transaction.ts'
import { accessOf } from '../plan/access.ts'
import type { Operation } from '../plan/operation.ts'
import { ownDirectives } from '../plan/selected.ts'
import { withOwnRules } from '../validation.ts'
import { checkCursors } from './cursors.ts'
import { documentOf, faultAt, placeOf, readDefinitions } from './definitions.ts'
import { Registry } from './registry.ts'
import { rehearse } from './rehearse.ts'

const RULES = withOwnRules(specifiedRules.filter((rule) => rule !== NoUnusedFragmentsRule))

/** Checks all that can be known of the operations before a request comes. A fault is a `SetupError`. */
export async function compileOperations(
  engine: Engine,
  schema: GraphQLSchema,
  sources: Source[],
): Promise<{ registry: Registry; notices: string[] }> {
  const definitions = readDefinitions(sources)
  const registry = new Registry(schema, engine.limits.depth, definitions)
  const notices: string[] = []
  const [invalid] = validate(schema, { kind: Kind.DOCUMENT, definitions: [...definitions.values()] }, RULES)
  if (invalid) throw faultAt(invalid.nodes?.[0], invalid.message)
  for (const node of definitions.values()) {
    if (node.kind !== Kind.OPERATION_DEFINITION) continue
    const [directive] = ownDirectives(schema, [node], 'access')
    const access = directive && placed(directive, () => accessOf(directive))
    const operation = registry.add(
      documentOf(node, (label) => definitions.get(label)),
      access,
    )
    if (operation.isLent) notices.push(...checkLentVariables(operation))
    await rehearse(engine, operation)
    notices.push(...placed(node, () => checkCursors(operation)))
  }
  return { registry, notices }
}

function placed<T>(node: ASTNode, work: () => T): T {
  try {
    return work()
  } catch (error) {
    throw error instanceof LockgateError ? faultAt(node, error.message) : error
  }
}

/** What a caller chooses who sends a value of this type. A type of a user's own may hold generated ones. */
function choicesIn(type: GraphQLInputType | undefined): unknown[] {
  const reached = new Set([getNamedType(type)])
  for (const each of reached)
    if (isInputObjectType(each) && !each.extensions.chooses)
      for (const field of Object.values(each.getFields())) reached.add(getNamedType(field.type))
  return [...reached].map((each) => each?.extensions.chooses)
}

/** With a filter or an order of their own, callers could ask the lent role about any row. */
function checkLentVariables({ node, variables, named }: Operation): string[] {
  return (node.variableDefinitions ?? []).flatMap((definition) => {
    const name = definition.variable.name.value
    const choices = choicesIn(variables.typeOf(name))
    const subject = `${named?.name} runs as ${named?.access?.as}, and $${name} lets its caller choose`
    if (choices.includes('rows'))
      throw faultAt(
        definition,
        `${subject} rows by any column. Write the filter or the order out, with variables for its values.`,
      )
    if (choices.includes('key'))
      return `${placeOf(definition)}: ${subject} which key names the row. Write the key out, with a variable for its value.`
    if (!choices.includes('columns')) return []
    return `${placeOf(definition)}: ${subject} which columns it writes. Write them out, with a variable for each value.`
  })
}
