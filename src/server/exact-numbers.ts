import type { GraphQLParams, Plugin } from 'graphql-yoga'
import { badInput } from '../support/errors.ts'
import { parseExact } from '../support/exact-json.ts'
import { httpError } from './respond.ts'

function parseBody(text: string): GraphQLParams {
  let body: unknown
  try {
    body = parseExact(text)
  } catch {
    body = undefined
  }
  if (typeof body === 'object' && body !== null) return body
  throw httpError(badInput('The body is not a JSON object. Send {"query": "…", "variables": {…}}.'), 400)
}

function parseParameter(url: URL, name: string): GraphQLParams['variables'] {
  const text = url.searchParams.get(name)
  try {
    return text ? (parseExact(text) as GraphQLParams['variables']) : undefined
  } catch {
    throw httpError(badInput(`The parameter ${name} is not JSON. Send a JSON object, percent-encoded.`), 400)
  }
}

/** Reads variables without rounding any number in them. */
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
          const [variables, extensions] = ['variables', 'extensions'].map((name) => parseParameter(url, name))
          return { ...(await requestParser(same)), variables, extensions }
        })
      }
    },
  }
}
