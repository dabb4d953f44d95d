import type { DocumentNode } from 'graphql'
import { createYoga, type YogaServerInstance } from 'graphql-yoga'
import { useTransactions } from '../graphql/plugin.ts'
import type { Facts } from '../playground/facts.ts'
import { boundedByText } from '../support/caches.ts'
import type { Settings } from '../support/settings.ts'
import { type Caller, hasAdminRole } from '../transaction/lifecycle/open.ts'
import type { Authenticate } from './auth.ts'
import { Endpoint } from './endpoint.ts'
import type { Generations } from './generation.ts'
import { masked } from './masking.ts'
import { usePlayground } from './playground.ts'
import { describeGateway, describeOperations } from './playground-facts.ts'
import { useRequestLimits } from './request-limits.ts'
import { useRoutes } from './routes.ts'
import { mayTrace } from './traces.ts'

export type Yoga = YogaServerInstance<object, object>

export function createHttp(generations: Generations, settings: Settings<unknown>): Yoga {
  const { logger } = generations.current.service.engine
  const { corsOrigins, limits, playground } = settings
  const endpoint = new Endpoint(generations, settings)
  const service = () => generations.current.service
  const authenticate: Authenticate = (header) => generations.current.authenticate(header)
  const factsFor = (caller: Caller): Facts => {
    const { schema, registry } = generations.current
    const facts = {
      ...describeGateway(service().engine, schema),
      operations: describeOperations(registry, caller),
    }
    return settings.onlyOperations && !hasAdminRole(caller)
      ? { ...facts, tables: [], customMutations: [] }
      : facts
  }
  return createYoga({
    // The endpoint gives each request the schema of its generation.
    schema: generations.current.schema,
    logging: false,
    landingPage: false,
    // Yoga's own health route would answer to any URL that ends in it.
    healthCheckEndpoint: '\0',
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
      endpoint.plugin,
      useRoutes(service, authenticate),
      playground ? usePlayground(factsFor, authenticate) : {},
      useRequestLimits(limits),
      useTransactions({
        service,
        arrivalOf: (params) => endpoint.arrivalOf(params),
        mayTrace: (caller, { request, req }) => mayTrace(settings, caller, request, req),
      }),
    ],
  })
}
