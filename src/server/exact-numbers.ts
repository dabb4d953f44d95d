import { GraphQLError } from 'graphql'
import type { GraphQLParams, Plugin } from 'graphql-yoga'
import { parseExact, stringifyExact } from '../support/exact-json.ts'

function parseBody(text: string): GraphQLParams {
  let body: unknown
  try {
    body = parseExact(text)
  } catch {
    body = undefined
  }
  if (typeof body === 'object' && body !== null) return body
  throw new GraphQLError('The body is not a JSON object. Send {"query": "…", "variables": {…}}.', {
    extensions: { code: 'BAD_USER_INPUT', retryable: false, http: { status: 400 } },
  })
}

/** Reads variables and writes replies without rounding any number in them. */
export function useExactNumbers(): Plugin {
  return {
    onRequestParse({ request, url, requestParser, setRequestParser }) {
      if (
        request.method === 'POST' &&
        /^application\/(graphql\+)?json/i.test(request.headers.get('content-type') ?? '')
      ) {
        setRequestParser(async (limited) => parseBody(await limited.text()))
      } else if (request.method === 'GET' && requestParser) {
        setRequestParser(async (same) => {
          const params = await requestParser(same)
          const variables = url.searchParams.get('variables')
          return variables
            ? { ...params, variables: parseExact(variables) as GraphQLParams['variables'] }
            : params
        })
      }
    },
    onExecutionResult({ result, setResult }) {
      if (result && !(Symbol.asyncIterator in result)) setResult({ ...result, stringify: stringifyExact })
    },
  }
}
