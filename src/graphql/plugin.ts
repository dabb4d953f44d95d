import type { IncomingMessage } from 'node:http'
import {
  GraphQLError,
  type GraphQLSchema,
  Kind,
  NoUnusedVariablesRule,
  type ValidationContext,
  type ValidationRule,
} from 'graphql'
import type { Plugin } from 'graphql-yoga'
import { MisuseError, transactionRequired } from '../support/errors.ts'
import type { Caller } from '../transaction/lifecycle/open.ts'
import { hiddenVariables } from './plan/hidden-variables.ts'
import { directivesNamed } from './plan/selected.ts'
import { adaptCustomResolvers } from './run/custom-resolvers.ts'
import type { Request } from './run/run.ts'
import { withDirectives } from './schema/directives.ts'
import type { Service } from './service.ts'

export const ANYBODY: Caller = { id: undefined, admin: true }

/** The directive's locations would refuse this too, but not with the code that says why. */
const OnlyMutationsLock: ValidationRule = (context) => ({
  OperationDefinition(node) {
    const [directive] =
      node.operation === 'mutation'
        ? []
        : [...directivesNamed([node], 'lock'), ...directivesNamed([node], 'transaction')]
    if (!directive) return
    const { message, code, retryable } = transactionRequired(`@${directive.name.value}`)
    context.reportError(new GraphQLError(message, { nodes: directive, extensions: { code, retryable } }))
  },
})

/** GraphQL's own rule, for which a use inside an expression counts too. */
const NoUnusedVariables: ValidationRule = (context) => {
  const getRecursiveVariableUsages: ValidationContext['getRecursiveVariableUsages'] = (operation) => {
    const seen = context.getRecursiveVariableUsages(operation)
    const names = new Set(seen.map(({ node }) => node.name.value))
    if (names.size >= (operation.variableDefinitions?.length ?? 0)) return seen
    const hidden = [...hiddenVariables(context.getSchema(), context.getDocument(), operation)]
    const usageOf = (value: string) => ({ node: { kind: Kind.VARIABLE, name: { kind: Kind.NAME, value } } })
    return [...seen, ...(hidden.map(usageOf) as unknown as typeof seen)]
  }
  return NoUnusedVariablesRule(Object.assign(Object.create(context), { getRecursiveVariableUsages }))
}

const withOwnRules = (rules: readonly ValidationRule[] = []) => [
  OnlyMutationsLock,
  ...rules.map((rule) => (rule === NoUnusedVariablesRule ? NoUnusedVariables : rule)),
]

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

export interface PluginOptions {
  /** Called before each request. It may start the service. */
  service(): Service | Promise<Service>
  /** Absent if everybody is the same caller. */
  callerOf?(request: globalThis.Request): Caller | undefined
  /** Absent if nobody may have a trace. `req` is Node's request, if there is one. */
  mayTrace?(caller: Caller, context: { request: globalThis.Request; req?: IncomingMessage }): boolean
}

/** Runs every query and mutation of a Yoga server through the service. */
export function useTransactions({ service: obtain, callerOf, mayTrace }: PluginOptions): Plugin {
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
        const operation = service?.operations.find(args.schema, args.document, args.operationName)
        if (!service || !operation) return executeFn(args)
        const context = args.contextValue
        const request: globalThis.Request | undefined = context.request
        const caller = callerOf ? request && callerOf(request) : ANYBODY
        if (!caller)
          throw new MisuseError('This operation did not come through the gateway, so it has no caller.')
        return service.run({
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
