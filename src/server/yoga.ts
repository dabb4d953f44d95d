import type { RequestListener } from 'node:http'
import type { DocumentNode, GraphQLSchema } from 'graphql'
import { createYoga, type YogaServerInstance } from 'graphql-yoga'
import { useTransactions } from '../graphql/plugin.ts'
import type { Service } from '../graphql/service.ts'
import type { Settings } from '../support/settings.ts'
import type { Caller } from '../transaction/open.ts'
import { type Authenticate, useAuth } from './auth.ts'
import { createBrowserCheck, useBrowserGuard } from './browsers.ts'
import { boundedByText } from './caches.ts'
import { DirectRoute } from './direct.ts'
import { useExactNumbers } from './exact-numbers.ts'
import { masked } from './masking.ts'
import { usePlayground } from './playground.ts'
import { describeGateway } from './playground-facts.ts'
import { useReplies } from './replies.ts'
import { useRequestLimits } from './request-limits.ts'
import { useRoutes } from './routes.ts'
import { mayTrace } from './traces.ts'

export type Yoga = YogaServerInstance<object, object>

/** The Yoga server, and the listener that puts the direct route before it. */
export function createHttp(
  service: Service,
  schema: GraphQLSchema,
  settings: Settings<unknown>,
  authenticate: Authenticate,
): { yoga: Yoga; listener: RequestListener } {
  const { logger } = service.engine
  const { corsOrigins, limits, playground } = settings
  const callers = new WeakMap<Request, Caller>()
  const checkBrowser = createBrowserCheck(settings)
  const direct = new DirectRoute(service, authenticate, checkBrowser)
  const yoga: Yoga = createYoga({
    schema,
    logging: false,
    landingPage: false,
    multipart: false,
    // Yoga's own health route would answer to any URL that ends in it.
    healthCheckEndpoint: '\0',
    maxRequestBodySize: limits.bodyBytes,
    parserAndValidationCache: {
      documentCache: boundedByText<DocumentNode>(),
      errorCache: boundedByText<Error>(),
    },
    cors: corsOrigins.length > 0 && {
      origin: corsOrigins.includes('*') ? '*' : corsOrigins,
      credentials: false,
      methods: ['GET', 'POST'],
      exposedHeaders: ['Idempotent-Replayed'],
    },
    graphiql: false,
    maskedErrors: {
      maskError: (error) => masked(error, logger),
    },
    plugins: [
      useBrowserGuard(checkBrowser),
      useRoutes(service, authenticate),
      playground ? usePlayground(() => describeGateway(service.engine, schema), authenticate) : {},
      useReplies(logger),
      useAuth(authenticate, callers),
      useExactNumbers(),
      useRequestLimits(limits),
      direct.plugin,
      useTransactions({
        service: () => service,
        callerOf: (request) => callers.get(request),
        mayTrace: (caller, { request, req }) => mayTrace(settings, caller, request, req),
      }),
    ],
  })
  return { yoga, listener: direct.before(yoga) }
}
