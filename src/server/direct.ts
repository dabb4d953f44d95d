import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { execute, type GraphQLError, getOperationAST } from 'graphql'
import type { Plugin } from 'graphql-yoga'
import type { Operation } from '../graphql/plan/operation.ts'
import type { Variables } from '../graphql/plan/selected.ts'
import type { Reply } from '../graphql/run/reply.ts'
import type { Service } from '../graphql/service.ts'
import { parseExact } from '../support/exact-json.ts'
import type { Logger } from '../support/log.ts'
import type { Authenticate } from './auth.ts'
import type { BrowserCheck } from './browsers.ts'
import { boundedByText } from './caches.ts'
import { chooseMediaType, type MediaType, PLAIN_JSON, STRICT_JSON } from './media-type.ts'
import { valueNestsTooDeep } from './request-limits.ts'
import { serialize } from './respond.ts'

const LARGEST_BODY = 32_768
const JSON_BODY = /^application\/json(; ?charset=utf-8)?$/i
const PARAMS = ['query', 'variables', 'operationName', 'extensions']

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype

function isAllGenerated(operation: Operation): boolean {
  try {
    // With no variables, every field that a condition could include is included.
    return [...operation.tree({}).byKey.values()].every((field) => !field.custom)
  } catch {
    // The request that is about to run will report it.
    return false
  }
}

function isChosen({ document, node }: Operation, name: unknown): boolean {
  return (name == null || typeof name === 'string') && getOperationAST(document, name) === node
}

function withoutHttp(error: GraphQLError): object {
  const { http: _http, ...extensions } = error.extensions
  return { ...error.toJSON(), extensions }
}

/**
 * A shorter way in for the requests that make up nearly all traffic: a small JSON post of an operation that
 * Yoga has validated before, and that has only generated fields. It skips Yoga's fetch objects and hooks, which
 * cost more than the transaction does. Anything else, and anything wrong, goes to Yoga untouched.
 */
export class DirectRoute {
  readonly #known = boundedByText<Operation>()
  readonly #service: Service
  readonly #authenticate: Authenticate
  readonly #checkBrowser: BrowserCheck

  constructor(service: Service, authenticate: Authenticate, checkBrowser: BrowserCheck) {
    this.#service = service
    this.#authenticate = authenticate
    this.#checkBrowser = checkBrowser
  }

  /** Learns each operation that reaches execution in Yoga. */
  get plugin(): Plugin {
    return {
      onExecute: ({ args: { schema, document, operationName } }) => {
        const operation = this.#service.operations.find(schema, document, operationName)
        const text = document.loc?.source.body
        if (text && operation && isAllGenerated(operation)) this.#known.set(text, operation)
      },
    }
  }

  before(yoga: RequestListener): RequestListener {
    const largest = Math.min(LARGEST_BODY, this.#service.engine.limits.bodyBytes)
    return (request, response) => {
      const { method, url, headers } = request
      const length = Number(headers['content-length'])
      const mediaType = chooseMediaType(headers.accept)
      const plain =
        method === 'POST' &&
        url === '/graphql' &&
        length > 0 &&
        length <= largest &&
        !headers.origin &&
        headers['lockgate-trace'] === undefined &&
        !headers['content-encoding']
      if (
        !plain ||
        (mediaType !== PLAIN_JSON && mediaType !== STRICT_JSON) ||
        !JSON_BODY.test(headers['content-type'] ?? '') ||
        this.#checkBrowser(headers)
      ) {
        return yoga(request, response)
      }
      const chunks: Buffer[] = []
      request.on('data', (chunk: Buffer) => chunks.push(chunk))
      request.on('end', async () => {
        const body = String(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks))
        const start = await this.#admit(request, response, body).catch(() => undefined)
        if (start) respond(response, await start(), mediaType, this.#service.engine.logger)
        else yoga(Object.assign(request, { body }), response)
      })
    }
  }

  /** Nothing runs until the function that it returns is called, so a request cannot run here and in Yoga too. */
  async #admit(
    { headers }: IncomingMessage,
    response: ServerResponse,
    body: string,
  ): Promise<(() => Promise<Reply>) | undefined> {
    const params = parseExact(body)
    if (!isRecord(params) || typeof params.query !== 'string') return undefined
    const operation = this.#known.get(params.query)
    const variables = params.variables ?? {}
    if (
      !operation ||
      !isChosen(operation, params.operationName) ||
      !isRecord(variables) ||
      valueNestsTooDeep(variables)
    )
      return undefined
    if (!isRecord(params.extensions ?? {}) || Object.keys(params).some((name) => !PARAMS.includes(name)))
      return undefined
    const caller = await this.#authenticate(headers.authorization)
    return () =>
      this.#service.run({
        operation,
        variables: variables as Variables,
        caller,
        transactionId: headers['lockgate-transaction']?.toString(),
        idempotencyKey: headers['idempotency-key']?.toString(),
        execute: (part, contextValue) => execute({ schema: operation.schema, contextValue, ...part }),
        onDisconnect(listener) {
          if (response.destroyed) listener()
          else response.on('close', () => response.writableEnded || listener())
        },
      })
  }
}

function respond(response: ServerResponse, reply: Reply, mediaType: MediaType, logger: Logger): void {
  let sent: object = reply
  if (reply.errors || reply.extensions?.http) {
    const { http: _http, ...extensions } = reply.extensions ?? {}
    sent = { ...reply, errors: reply.errors?.map(withoutHttp), extensions: reply.extensions && extensions }
  }
  const body = serialize(sent, logger)
  response.writeHead('data' in reply || mediaType !== STRICT_JSON ? 200 : 400, {
    'content-type': `${mediaType}; charset=utf-8`,
    'content-length': Buffer.byteLength(body),
    ...reply.extensions?.http?.headers,
  })
  response.end(body)
}
