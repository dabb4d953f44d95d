import type { IncomingMessage } from 'node:http'
import type { GraphQLSchema } from 'graphql'
import type { Plugin } from 'graphql-yoga'
import { MisuseError } from '../support/errors.ts'
import type { Caller } from '../transaction/lifecycle/open.ts'
import type { Operation } from './plan/operation.ts'
import { adaptCustomResolvers } from './run/custom-resolvers.ts'
import type { Request } from './run/run.ts'
import { withDirectives } from './schema/directives.ts'
import type { Service } from './service.ts'
import { OnlyMutationsLock, withOwnRules } from './validation.ts'

export const ANYBODY: Caller = { id: undefined, admin: true }

/** What the service needs to know of an HTTP request, if the operation came in one. */
export function requestOf(
  request: globalThis.Request | undefined,
  mayTrace: () => boolean | undefined,
): Omit<Request, 'operation' | 'variables' | 'caller' | 'execute'> {
  const traced = request?.headers.has('lockgate-trace')
  return {
    transactionId: request?.headers.get('lockgate-transaction') ?? undefined,
    idempotencyKey: request?.headers.get('idempotency-key') ?? undefined,
    traced,
    mayTrace: traced && mayTrace(),
    onDisconnect: (listener) =>
      request?.signal.aborted ? listener() : request?.signal.addEventListener('abort', listener),
  }
}

/** What the server has found out about a request before Yoga gets it. */
export interface Arrival {
  caller: Caller
  /** The service that is to run it, which a reload may have replaced since. */
  service: Service
  /** The named operation that it asks for. */
  named?: Operation | undefined
}

export interface PluginOptions {
  /** Called before the first request. It may start the service. */
  service(): Service | Promise<Service>
  /** Absent if everybody is the same caller. */
  arrivalOf?(params: object): Arrival | undefined
  /** Absent if nobody may have a trace. `req` is Node's request, if there is one. */
  mayTrace?(caller: Caller, context: { request: globalThis.Request; req?: IncomingMessage }): boolean
}

/** Runs every query and mutation of a Yoga server through the service. */
export function useTransactions({ service: obtain, arrivalOf, mayTrace }: PluginOptions): Plugin {
  const prepared = new WeakMap<GraphQLSchema, GraphQLSchema>()
  let service: Service | undefined
  let latest: GraphQLSchema | undefined

  function prepare(schema: GraphQLSchema, { engine }: Service): GraphQLSchema {
    let ready = prepared.get(schema)
    if (!ready) {
      ready = withDirectives(schema, engine.levels)
      adaptCustomResolvers(ready)
      prepared.set(schema, ready).set(ready, ready)
    }
    return ready
  }

  return {
    onParams() {
      if (service) return undefined
      return Promise.resolve(obtain()).then((started) => {
        service = started
      })
    },
    onSchemaChange({ schema }) {
      latest = schema
    },
    onEnveloped({ setSchema }) {
      if (latest && service && prepare(latest, service) !== latest) {
        latest = prepare(latest, service)
        setSchema(latest)
      }
    },
    onValidate({ params, setValidationFn, validateFn }) {
      if (params.rules?.includes(OnlyMutationsLock)) return
      setValidationFn((schema, document, rules, ...rest) =>
        validateFn(schema, document, withOwnRules(rules), ...rest),
      )
    },
    onExecute({ executeFn, setExecuteFn }) {
      setExecuteFn((args) => {
        const context = args.contextValue
        const request: globalThis.Request | undefined = context?.request
        const {
          caller,
          named,
          service: own = service,
        }: Partial<Arrival> = arrivalOf ? (arrivalOf(context?.params) ?? {}) : { caller: ANYBODY }
        const operation = named ?? own?.operations.find(args.schema, args.document, args.operationName)
        if (!own || !operation) return executeFn(args)
        if (!caller)
          throw new MisuseError('This operation did not come through the gateway, so it has no caller.')
        return own.run({
          ...requestOf(request, () => mayTrace?.(caller, context)),
          operation,
          variables: args.variableValues ?? {},
          caller,
          // Each attempt has a context of its own, so a resolver that outlives one cannot reach the next.
          execute: (part, extend) =>
            executeFn({
              ...args,
              ...part,
              contextValue: Object.setPrototypeOf({ ...context, ...extend }, context),
            }),
        })
      })
    },
  }
}
