import type { GraphQLSchema } from 'graphql'
import type { Registry } from '../graphql/named/registry.ts'
import type { Service } from '../graphql/service.ts'
import type { Authenticate } from './auth.ts'

/** What a gateway serves from one reading of the database's schema and of the operations. A reload makes a new one. */
export interface Generation {
  service: Service
  schema: GraphQLSchema
  registry: Registry
  authenticate: Authenticate
}

export interface Generations {
  readonly current: Generation
  /** The one that an open transaction began on, or else the current one. */
  of(transactionId: string | null): Generation
}
