import type { IncomingMessage } from 'node:http'
import { GraphQLError } from 'graphql'
import type { GraphQLParams } from 'graphql-yoga'
import { badInput, limitExceeded } from '../support/errors.ts'
import { parseExact } from '../support/exact-json.ts'
import { nextTurn } from '../support/turn.ts'
import { httpError } from './respond.ts'

/** Reads a request's query and variables, as GraphQL over HTTP lays down, without rounding any number in them. */

export type Params = GraphQLParams & { documentId?: unknown }

function badRequest(message: string, status: number, headers?: Record<string, string>): GraphQLError {
  return new GraphQLError(message, { extensions: { code: 'BAD_REQUEST', http: { status, headers } } })
}

function tooLarge(limit: number): GraphQLError {
  return httpError(
    limitExceeded('bodyBytes', `The body may have ${limit} bytes at most. Send less at once.`),
    413,
  )
}

/** A list for a batch. Undefined if the body is of a type that cannot hold a request. `req` is Node's request, if there is one. */
export async function readParams(
  request: Request,
  req: IncomingMessage | undefined,
  limit: number,
): Promise<Params | Params[] | undefined> {
  const { method, headers } = request
  const length = headers.get('content-length')
  if (length !== null && !/^\d+$/.test(length)) throw badRequest('Content-Length header is invalid.', 400)
  if (Number(length) > limit) throw tooLarge(limit)
  if (method === 'GET') return paramsIn(new URL(request.url, 'http://localhost').searchParams)
  if (method !== 'POST')
    throw badRequest('GraphQL only supports GET and POST requests.', 405, { Allow: 'GET, POST' })
  const type = headers.get('content-type') ?? ''
  const isJson = /^application\/(graphql\+)?json/i.test(type)
  if (!isJson && !/^application\/graphql($|[;,])/.test(type)) return undefined
  // A server that Yoga is mounted in may have read the stream already.
  const body = await (req?.readable && !req.readableDidRead
    ? readStream(req, limit)
    : readBody(request, limit))
  return isJson ? parseBody(body) : { query: body }
}

function readStream(req: IncomingMessage, limit: number): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = []
    let length = 0
    req.on('data', (chunk: Buffer) => {
      length += chunk.length
      if (length <= limit) chunks.push(chunk)
      else reject(tooLarge(limit))
    })
    req.on('end', () =>
      nextTurn().then(() =>
        resolve(((chunks.length === 1 && chunks[0]) || Buffer.concat(chunks)).toString()),
      ),
    )
    req.on('error', () => reject(badRequest('The body was cut short.', 400)))
  })
}

async function readBody(request: Request, limit: number): Promise<string> {
  if (!request.body) return request.text()
  const chunks: Uint8Array[] = []
  let length = 0
  for await (const chunk of request.body) {
    length += chunk.length
    if (length > limit) throw tooLarge(limit)
    chunks.push(chunk)
  }
  return String(Buffer.concat(chunks))
}

function parseBody(text: string): Params | Params[] {
  let body: unknown
  try {
    body = parseExact(text)
  } catch {
    body = undefined
  }
  const isObject = (each: unknown) => typeof each === 'object' && each !== null && !Array.isArray(each)
  if (Array.isArray(body) ? body.length > 0 && body.every(isObject) : isObject(body)) return body as Params
  throw httpError(
    badInput('The body is not a JSON object. Send {"query": "…", "variables": {…}}, or a list of those.'),
    400,
  )
}

function paramsIn(search: URLSearchParams): Params {
  const [variables, extensions] = ['variables', 'extensions'].map((name) => {
    const text = search.get(name)
    try {
      return text ? (parseExact(text) as GraphQLParams['variables']) : undefined
    } catch {
      throw httpError(
        badInput(`The parameter ${name} is not JSON. Send a JSON object, percent-encoded.`),
        400,
      )
    }
  })
  return {
    operationName: search.get('operationName') || undefined,
    query: search.get('query') || undefined,
    variables,
    extensions,
    ...(search.has('documentId') && { documentId: search.get('documentId') }),
  }
}
