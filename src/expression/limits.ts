import { ExpressionFault, type Tree } from './tree.ts'
import { QUOTING_FUNCTIONS } from './vocabulary.ts'

/** Bounds on one expression, so that neither the gateway nor PostgreSQL can be made to work without end. */

export const MOST_CHARACTERS = 20_000
export const MOST_DEPTH = 200
const MOST_TERMS = 4000
const MOST_QUOTINGS = 6

export const tooDeep = (at: number) =>
  new ExpressionFault(at, `An expression may nest ${MOST_DEPTH} levels deep at most. Flatten it.`, 'depth')

const quotes = (tree: Tree) =>
  tree.kind === 'array' || (tree.kind === 'call' && QUOTING_FUNCTIONS.includes(tree.name.toLowerCase()))

const makesText = (tree: Tree) =>
  tree.kind === 'cast'
    ? tree.type.isOwn || ['text', 'varchar', 'bpchar'].includes(tree.type.name)
    : tree.kind === 'call' && tree.name.toLowerCase() === 'concat'

/** PostgreSQL copies the left side of `between` and `in` for each comparison. */
const copiesOf = ({ kind, operands }: Tree, index: number) =>
  index === 0 && (kind === 'between' || kind === 'in') ? operands.length - 1 : 1

/** Each time that text goes into JSON or an array and comes out again, its size can double. */
const mayDouble = (tree: Tree, operand: Tree) =>
  operand.operands.length > 0 && (makesText(tree) || (quotes(tree) && !quotes(operand)))

/** How many terms an expression has once PostgreSQL has expanded it. It throws if that, or its depth, is too much. */
export function termsOf(tree: Tree, depth = 1, quotings = 0): number {
  if (depth > MOST_DEPTH) throw tooDeep(tree.at)
  if (quotings > MOST_QUOTINGS) {
    const cause = `Conversions to text, JSON or arrays may nest ${MOST_QUOTINGS} deep at most. Use fewer.`
    throw new ExpressionFault(tree.at, cause, 'depth')
  }
  let terms = 1
  for (const [index, operand] of tree.operands.entries())
    terms += copiesOf(tree, index) * termsOf(operand, depth + 1, quotings + Number(mayDouble(tree, operand)))
  if (terms <= MOST_TERMS) return terms
  const cause = `An expression may have ${MOST_TERMS} terms at most. Put a long list in a variable.`
  throw new ExpressionFault(tree.at, cause, 'bodyBytes')
}
