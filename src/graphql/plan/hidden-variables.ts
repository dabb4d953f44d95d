import {
  type ASTVisitor,
  type DocumentNode,
  type FragmentDefinitionNode,
  type GraphQLSchema,
  getNamedType,
  Kind,
  type OperationDefinitionNode,
  TypeInfo,
  type ValueNode,
  visit,
  visitWithTypeInfo,
} from 'graphql'
import { ExpressionLiteral, isExpressionType } from '../arguments/expression-literal.ts'

/** The variables that an operation uses inside the text of expressions, where GraphQL's own rules do not look. */
export function hiddenVariables(
  schema: GraphQLSchema,
  document: DocumentNode,
  operation: OperationDefinitionNode,
): Set<string> {
  const names = new Set<string>()
  const reached = new Set<OperationDefinitionNode | FragmentDefinitionNode>([operation])
  const types = new TypeInfo(schema)
  const note = (value: ValueNode) => {
    if (!isExpressionType(getNamedType(types.getInputType()))) return undefined
    try {
      for (const name of new ExpressionLiteral(value).hiddenVariables) names.add(name)
    } catch {
      // Validation reports what is wrong with it.
    }
    return false
  }
  const visitor: ASTVisitor = {
    StringValue: note,
    ObjectValue: note,
    FragmentSpread({ name }) {
      for (const each of document.definitions)
        if (each.kind === Kind.FRAGMENT_DEFINITION && each.name.value === name.value) reached.add(each)
    },
  }
  for (const definition of reached) visit(definition, visitWithTypeInfo(types, visitor))
  return names
}
