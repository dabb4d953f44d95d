import { Lexer, Source, TokenKind } from 'graphql'
import type { Plugin } from 'graphql-yoga'
import { tooDeep } from '../graphql/plan/selected.ts'
import type { Limits } from '../support/settings.ts'
import { excessOf } from './document-cost.ts'
import { httpError } from './respond.ts'

/** Brackets nest deeper than fields do, through fragments and arguments. This bound only protects the stack. */
const MOST_NESTING = 200
const OPENERS: string[] = [TokenKind.BRACE_L, TokenKind.BRACKET_L]
const CLOSERS: string[] = [TokenKind.BRACE_R, TokenKind.BRACKET_R]

function nestsTooDeep(source: string | Source, most: number): boolean {
  const lexer = new Lexer(typeof source === 'string' ? new Source(source) : source)
  for (let depth = 0; lexer.advance().kind !== TokenKind.EOF; ) {
    if (OPENERS.includes(lexer.token.kind) && ++depth > most) return true
    if (CLOSERS.includes(lexer.token.kind)) depth--
  }
  return false
}

export function valueNestsTooDeep(value: unknown, room = MOST_NESTING): boolean {
  if (typeof value !== 'object' || value === null) return false
  return room === 0 || Object.values(value).some((each) => valueNestsTooDeep(each, room - 1))
}

/** Refuses a request that would be costly merely to parse or validate. The planner bounds the rest. */
export function useRequestLimits({ depth }: Limits): Plugin {
  const nesting = Math.max(MOST_NESTING, depth * 2)
  return {
    onParams({ params }) {
      if (valueNestsTooDeep(params.variables)) throw httpError(tooDeep(MOST_NESTING), 400)
    },
    onParse({ parseFn, setParseFn }) {
      setParseFn((source, options) => {
        if (nestsTooDeep(source, nesting)) throw httpError(tooDeep(depth), 400)
        const document = parseFn(source, options)
        const excess = excessOf(document, nesting)
        if (excess) throw httpError(excess, 400)
        return document
      })
    },
  }
}
