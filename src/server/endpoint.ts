import type { IncomingMessage } from 'node:http'
import { execute, getOperationAST } from 'graphql'
import type { GraphQLParams, Plugin, YogaServer } from 'graphql-yoga'
import type { Operation } from '../graphql/plan/operation.ts'
import { requestOf } from '../graphql/plugin.ts'
import type { Service } from '../graphql/service.ts'
import { LockgateError } from '../support/errors.ts'
import type { Settings } from '../support/settings.ts'
import type { Caller } from '../transaction/lifecycle/open.ts'
import type { Authenticate } from './auth.ts'
import { createBrowserCheck, isFormPost } from './browsers.ts'
import { boundedByText } from './caches.ts'
import { masked } from './masking.ts'
import { chooseMediaType } from './media-type.ts'
import { readParams } from './params.ts'
import { notAcceptable, responseFor } from './replies.ts'
import { valueNestsTooDeep } from './request-limits.ts'
import { errorResponse, httpError } from './respond.ts'
import { mayTrace } from './traces.ts'

type Server = YogaServer<object, object>
type Context = { req?: IncomingMessage }

const PARAMS = ['query', 'variables', 'operationName', 'extensions']

const isRecord = (value: unknown) =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype

/**
 * The one way in. Every request has its origin and its host checked here, and every GraphQL request its media
 * types, its caller and its size too. Yoga parses and validates each document, and executes those with fields of
 * a user's own. One that has passed, and that has only generated fields, goes to its plan from then on.
 */
export class Endpoint {
  readonly #service: Service
  readonly #settings: Settings<unknown>
  readonly #authenticate: Authenticate
  readonly #validated = boundedByText<Operation[]>()
  readonly #callers = new WeakMap<Request, Caller>()
  #yoga: Server | undefined

  constructor(service: Service, settings: Settings<unknown>, authenticate: Authenticate) {
    this.#service = service
    this.#settings = settings
    this.#authenticate = authenticate
  }

  callerOf(request: Request): Caller | undefined {
    return this.#callers.get(request)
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
      onExecute: ({ args: { schema, document, operationName } }) => {
        const operation = this.#service.operations.find(schema, document, operationName)
        const text = document.loc?.source.body
        if (!text || !operation?.isGenerated) return
        const others = this.#validated
          .get(text)
          ?.filter(({ node }) => node.name?.value !== operation.node.name?.value)
        this.#validated.set(text, [operation, ...(others ?? [])])
      },
    }
  }

  async #handle(yoga: Server, request: Request, context: Context): Promise<Response> {
    const { logger, limits } = this.#service.engine
    const mediaType = chooseMediaType(request.headers.get('accept'))
    if (!mediaType) return notAcceptable()
    try {
      // A request without a caller is refused before its body is read.
      const found = this.#authenticate(request.headers.get('authorization'))
      const caller = found instanceof Promise ? await found : found
      const params = await readParams(request, context.req, limits.bodyBytes)
      if (!params) return new yoga.fetchAPI.Response(null, { status: 415 })
      const operation = this.#plannedFor(params, request.method)
      if (!operation) this.#callers.set(request, caller)
      const result = await (operation
        ? this.#service.run({
            ...requestOf(request, () => mayTrace(this.#settings, caller, request, context.req)),
            operation,
            variables: params.variables ?? {},
            caller,
            execute: (part, contextValue) => execute({ schema: operation.schema, contextValue, ...part }),
          })
        : yoga.getResultForParams({ params, request }, context as never))
      return responseFor(result ?? {}, mediaType, request, yoga.fetchAPI, logger)
    } catch (cause) {
      const isStranger = cause instanceof LockgateError
      const error = isStranger ? httpError(cause, 401, { 'WWW-Authenticate': 'Bearer' }) : cause
      return responseFor({ errors: [masked(error, logger)] }, mediaType, request, yoga.fetchAPI, logger)
    }
  }

  /** Undefined if Yoga has yet to see the document, or may have something to say about the parameters. */
  #plannedFor(params: GraphQLParams, method: string): Operation | undefined {
    const { query, variables, operationName = null, extensions } = params
    const known =
      typeof query === 'string' &&
      (operationName === null || typeof operationName === 'string') &&
      this.#validated.get(query)
    const operation = known
      ? known.find(({ document, node }) => getOperationAST(document, operationName) === node)
      : undefined
    if (!operation || (operation.isMutation && method !== 'POST')) return undefined
    const areObjects =
      (variables == null || isRecord(variables)) && (extensions == null || isRecord(extensions))
    return areObjects &&
      !valueNestsTooDeep(variables) &&
      Object.keys(params).every((name) => PARAMS.includes(name))
      ? operation
      : undefined
  }
}
