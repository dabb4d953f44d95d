/** An expression as it was written. Operators in it are the parser's own, and never a client's text. */

export interface Name {
  name: string
  /** Where it starts in the expression, from 0. */
  at: number
}

export interface TypeName extends Name {
  /** Its name is as the client wrote it, and has to be looked up. Any other is as `pg_catalog` has it. */
  isOwn: boolean
  modifiers: number[]
  isArray: boolean
}

/** `at` is where its operator, keyword or name stands. */
export type Tree = { at: number; operands: Tree[] } & (
  | { kind: 'number'; digits: string }
  | { kind: 'string'; value: string }
  | { kind: 'constant'; word: string }
  | { kind: 'name'; path: Name[] }
  | { kind: 'variable'; name: string }
  /** An infix `and` or `or` has any number of operands. */
  | { kind: 'prefix' | 'infix' | 'postfix'; operator: string }
  /** `between` has three operands, `in` has one and then its list, and `any` has one and then an array. */
  | { kind: 'between' | 'in' | 'any'; operator: string }
  /** The subject if there is one, then each `when` with its `then`, then the `else` if there is one. */
  | { kind: 'case'; hasSubject: boolean; hasElse: boolean }
  | { kind: 'array' | 'subscript' }
  | { kind: 'cast'; type: TypeName }
  | { kind: 'extract'; field: string }
  | { kind: 'call'; name: string }
)

/** What is wrong with an expression, and where. `limit` names the limit that it exceeds, if that is the fault. */
export class ExpressionFault extends Error {
  readonly at: number
  readonly limit: 'depth' | 'bodyBytes' | undefined

  constructor(at: number, cause: string, limit?: 'depth' | 'bodyBytes') {
    super(cause)
    this.at = at
    this.limit = limit
  }
}
