import type { IncomingMessage } from 'node:http'
import { execute, getOperationAST } from 'graphql'
import type { Plugin, YogaServer } from 'graphql-yoga'
import type { Operation } from '../graphql/plan/operation.ts'
import { type Arrival, requestOf } from '../graphql/plugin.ts'
import { boundedByText } from '../support/caches.ts'
import { LockgateError } from '../support/errors.ts'
import type { Settings } from '../support/settings.ts'
import type { Caller } from '../transaction/lifecycle/open.ts'
import { checkBatch, textInBatch } from './batch.ts'
import { createBrowserCheck, isFormPost } from './browsers.ts'
import { namedOperationFor } from './documents.ts'
import type { Generation, Generations } from './generation.ts'
import { masked } from './masking.ts'
import { chooseMediaType } from './media-type.ts'
import { type Params, readParams } from './params.ts'
import { notAcceptable, responseFor } from './replies.ts'
import { valueNestsTooDeep } from './request-limits.ts'
import { errorResponse, httpError } from './respond.ts'
import { mayTrace } from './traces.ts'

type Server = YogaServer<object, object>
type Context = { req?: IncomingMessage }

const PARAMS = ['query', 'variables', 'operationName', 'extensions', 'documentId']

const isRecord = (value: unknown) =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype

/**
 * The one way in. Every request has its origin and its host checked here, and every GraphQL request its media
 * types, its caller and its size too. Yoga parses and validates each document, and executes those with fields of
 * a user's own. One that has passed, or that is a named operation, goes straight to its plan if all its fields are generated.
 */
export class Endpoint {
  readonly #generations: Generations
  readonly #settings: Settings<unknown>
  readonly #validated = new WeakMap<Generation, ReturnType<typeof boundedByText<Operation[]>>>()
  readonly #arrivals = new WeakMap<object, Arrival & { generation: Generation }>()
  #yoga: Server | undefined

  constructor(generations: Generations, settings: Settings<unknown>) {
    this.#generations = generations
    this.#settings = settings
  }

  arrivalOf(params: object): Arrival | undefined {
    return this.#arrivals.get(params)
  }

  get plugin(): Plugin {
    const checkBrowser = createBrowserCheck(this.#settings)
    const handler = (request: Request, context: object) =>
      this.#handle(this.#yoga as Server, request, context)
    return {
      onYogaInit: ({ yoga }) => {
        this.#yoga = yoga as Server
      },
      onRequest({ request, endResponse, setRequestHandler }) {
        const refusal = checkBrowser(request.headers)
        if (refusal) endResponse(errorResponse(new LockgateError('FORBIDDEN', refusal), 403))
        else if (isFormPost(request))
          endResponse(
            errorResponse(
              new LockgateError(
                'BAD_USER_INPUT',
                'Form posts are refused. Send Content-Type: application/json.',
              ),
              415,
            ),
          )
        // Yoga calls it unless another route answers.
        else setRequestHandler(handler)
      },
      onEnveloped: ({ context, setSchema }) => setSchema(this.#generationOf(context).schema),
      onExecute: ({ args: { schema, document, operationName, contextValue } }) => {
        const generation = this.#generationOf(contextValue)
        const operation = generation.service.operations.find(schema, document, operationName)
        const text = document.loc?.source.body
        if (!text || !operation?.isGenerated) return
        const validated = this.#validated.get(generation) ?? boundedByText<Operation[]>()
        const others = validated
          .get(text)
          ?.filter(({ node }) => node.name?.value !== operation.node.name?.value)
        this.#validated.set(generation, validated.set(text, [operation, ...(others ?? [])]))
      },
    }
  }

  #generationOf(context: { params?: object } | null | undefined): Generation {
    return (context?.params && this.#arrivals.get(context.params)?.generation) ?? this.#generations.current
  }

  async #handle(yoga: Server, request: Request, context: Context): Promise<Response> {
    const generation = this.#generations.of(request.headers.get('lockgate-transaction'))
    const { logger, limits } = generation.service.engine
    const mediaType = chooseMediaType(request.headers.get('accept'))
    if (!mediaType) return notAcceptable()
    try {
      // A request without a caller is refused before its body is read.
      const found = generation.authenticate(request.headers.get('authorization'))
      const caller = found instanceof Promise ? await found : found
      const params = await readParams(request, context.req, limits.bodyBytes)
      if (!params) return new yoga.fetchAPI.Response(null, { status: 415 })
      if (!Array.isArray(params))
        return responseFor(
          (await this.#answer(generation, params, caller, request, context)) ?? {},
          mediaType,
          request,
          yoga.fetchAPI,
          logger,
        )
      checkBatch(params.length, limits.batchSize, request.headers, mediaType)
      const replies: string[] = []
      for (const each of params) {
        const answer = async () => this.#answer(generation, each, caller, request, Object.create(context))
        const result = await answer().catch((error: unknown) => ({ errors: [masked(error, logger)] }))
        replies.push(await textInBatch(result ?? {}, logger))
      }
      return new yoga.fetchAPI.Response(`[${replies.join()}]`, {
        headers: { 'content-type': `${mediaType}; charset=utf-8` },
      })
    } catch (cause) {
      const isStranger = cause instanceof LockgateError
      const error = isStranger ? httpError(cause, 401, { 'WWW-Authenticate': 'Bearer' }) : cause
      return responseFor({ errors: [masked(error, logger)] }, mediaType, request, yoga.fetchAPI, logger)
    }
  }

  #answer(generation: Generation, sent: Params, caller: Caller, request: Request, context: Context) {
    const { service, registry } = generation
    const named = namedOperationFor(registry, sent, caller, this.#settings.onlyOperations)
    const operation = named ?? this.#validatedFor(generation, sent)
    if (operation?.isGenerated && isOrdinary(sent, operation, request.method)) {
      return service.run({
        ...requestOf(request, () => mayTrace(this.#settings, caller, request, context.req)),
        operation,
        variables: sent.variables ?? {},
        caller,
        execute: (part, contextValue) => execute({ schema: operation.schema, contextValue, ...part }),
      })
    }
    const { documentId: _, ...rest } = sent
    const params = named ? { ...rest, query: named.named?.text, operationName: named.named?.name } : rest
    this.#arrivals.set(params, { caller, named, service, generation })
    return (this.#yoga as Server).getResultForParams({ params, request }, context as never)
  }

  /** Undefined if Yoga has yet to see the document. */
  #validatedFor(generation: Generation, { query, operationName }: Params): Operation | undefined {
    if (typeof query !== 'string' || (operationName != null && typeof operationName !== 'string'))
      return undefined
    return this.#validated
      .get(generation)
      ?.get(query)
      ?.find(({ document, node }) => getOperationAST(document, operationName) === node)
  }
}

/** False if Yoga may have something to say about the parameters or the method. */
function isOrdinary(params: Params, { isMutation }: Operation, method: string): boolean {
  const { variables, extensions } = params
  return (
    (!isMutation || method === 'POST') &&
    (variables == null || isRecord(variables)) &&
    (extensions == null || isRecord(extensions)) &&
    !valueNestsTooDeep(variables) &&
    Object.keys(params).every((name) => PARAMS.includes(name))
  )
}
