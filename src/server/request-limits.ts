import {
  type DocumentNode,
  GraphQLError,
  Kind,
  Lexer,
  type SelectionSetNode,
  Source,
  TokenKind,
  visit,
} from 'graphql'
import type { Plugin } from 'graphql-yoga'
import { MOST_FIELDS, tooDeep, tooManyFields } from '../graphql/plan/selected.ts'
import { limitExceeded } from '../support/errors.ts'
import type { Limits } from '../support/settings.ts'
import { httpError } from './respond.ts'

/** Brackets nest deeper than fields do, through fragments and arguments. This bound only protects the stack. */
const MOST_NESTING = 200
/** Validation compares every two fields of one name in a selection. */
const MOST_REPEATS = 50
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

function repeatsTooOften({ selections }: SelectionSetNode, counts = new Map<string, number>()): boolean {
  return selections.some((selection) => {
    if (selection.kind === Kind.INLINE_FRAGMENT) return repeatsTooOften(selection.selectionSet, counts)
    const key = selection.kind === Kind.FIELD ? (selection.alias ?? selection.name).value : '...'
    counts.set(key, (counts.get(key) ?? 0) + 1)
    return (counts.get(key) ?? 0) > (key === '...' ? MOST_REPEATS * 4 : MOST_REPEATS)
  })
}

function isTooWide(document: DocumentNode): boolean {
  let [fields, repeats] = [0, false]
  visit(document, {
    Argument: () => false,
    SelectionSet(set) {
      fields += set.selections.length
      repeats ||= repeatsTooOften(set)
    },
  })
  return repeats || fields > MOST_FIELDS
}

/** Refuses a request that would be costly merely to read, parse or validate. The planner bounds the rest. */
export function useRequestLimits({ depth, bodyBytes }: Limits): Plugin {
  const nesting = Math.max(MOST_NESTING, depth * 2)
  const tooLarge = () =>
    httpError(
      limitExceeded('bodyBytes', `The body may have ${bodyBytes} bytes at most. Send less at once.`),
      413,
    )
  return {
    onParams({ params }) {
      if (valueNestsTooDeep(params.variables)) throw httpError(tooDeep(MOST_NESTING), 400)
    },
    onParse({ parseFn, setParseFn }) {
      setParseFn((source, options) => {
        if (nestsTooDeep(source, nesting)) throw httpError(tooDeep(depth), 400)
        const document = parseFn(source, options)
        if (isTooWide(document)) throw httpError(tooManyFields(), 400)
        return document
      })
    },
    onResultProcess({ result, setResult }) {
      const error = 'errors' in result ? result.errors?.[0] : undefined
      if (error instanceof GraphQLError && error.extensions.code === 'REQUEST_ENTITY_TOO_LARGE')
        setResult({ errors: [tooLarge()] })
    },
  }
}
