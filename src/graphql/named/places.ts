import { type ASTNode, Kind, visit } from 'graphql'
import type { LockgateError } from '../../support/errors.ts'
import type { Operation } from '../plan/operation.ts'

/** The planner words its errors for clients, and they carry no line. These find the node that one is about. */

/** The expression that an error quotes, if that can be found. */
export function nodeAtFault(
  { message, details }: LockgateError,
  field: ASTNode,
  { document }: Operation,
): ASTNode {
  const start = (details.position ?? 0) - 1
  const quoted = /position \d+ \("(.*?)…?"\): /s.exec(message)?.[1]
  let found: ASTNode | undefined
  for (const within of quoted ? [field, document] : []) {
    visit(within, {
      [Kind.STRING](node) {
        if (
          node.value
            .slice(start)
            .replace(/\s+/g, ' ')
            .startsWith(quoted ?? '')
        )
          found ??= node
      },
    })
  }
  return found ?? field
}

/** The string, field, directive or argument whose name comes first in a message. */
export function nodeMentioned(message: string, { document, node: operation }: Operation): ASTNode {
  const byWord = new Map<string, ASTNode>()
  const note = (word: string, node: ASTNode) => void (byWord.has(word) || byWord.set(word, node))
  visit(document, {
    StringValue: (node) => note(`"${node.value}"`, node),
    Field: (node) => note(node.name.value, node),
    Directive: (node) => note(`@${node.name.value}`, node),
    Argument: (node) => note(node.name.value, node),
  })
  const words = [...(message.match(/"\w+"/g) ?? []), ...(message.match(/@?\w+/g) ?? [])]
  return words.map((word) => byWord.get(word)).find(Boolean) ?? operation
}
