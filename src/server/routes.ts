import type { Plugin } from 'graphql-yoga'
import type { Service } from '../graphql/service.ts'
import { LockgateError } from '../support/errors.ts'
import type { Authenticate } from './auth.ts'
import { createMetrics } from './metrics.ts'
import { errorResponse } from './respond.ts'

/** `/health` says that the process answers, `/ready` that the database does, and `/metrics` is for Prometheus. */
export function useRoutes(service: () => Service, authenticate: Authenticate): Plugin {
  const registry = createMetrics(service)
  const routes: Record<string, (request: Request) => Promise<Response>> = {
    '/health': async () => Response.json({ status: 'ok' }),
    async '/ready'() {
      if (service().closing) return Response.json({ status: 'shutting down' }, { status: 503 })
      const ready = await service().engine.database.answers()
      return Response.json(
        { status: ready ? 'ready' : 'the database does not answer' },
        { status: ready ? 200 : 503 },
      )
    },
    async '/metrics'(request) {
      try {
        const { admin } = await authenticate(request.headers.get('authorization'))
        if (!admin)
          return errorResponse(
            new LockgateError('FORBIDDEN', '/metrics needs a token with the role in auth.adminRole.'),
            403,
          )
      } catch (error) {
        if (error instanceof LockgateError) return errorResponse(error, 401, { 'WWW-Authenticate': 'Bearer' })
        throw error
      }
      return new Response(await registry.metrics(), { headers: { 'content-type': registry.contentType } })
    },
  }
  return {
    onRequest({ request, url, endResponse }) {
      const route = request.method === 'GET' || request.method === 'HEAD' ? routes[url.pathname] : undefined
      return route?.(request).then(endResponse)
    },
  }
}
