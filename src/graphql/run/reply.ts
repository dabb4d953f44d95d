import type { ExecutionResult } from 'graphql'
import type { Outcome } from '../../database/session.ts'
import { parseExact } from '../../support/exact-json.ts'
import type { Logger } from '../../support/log.ts'
import { InvalidVariables } from '../arguments/variables.ts'
import { errorsFor, faultsOf } from './errors.ts'

export interface Reply extends ExecutionResult {
  extensions?: {
    transaction?: { status: Outcome; attempts: number }
    http?: { status?: number; headers?: Record<string, string> }
    trace?: unknown
  }
}

/** The reply to a request of which nothing ran. A mutation's says what state its transaction is in. */
export function refusal(error: unknown, logger: Logger, status?: Outcome): Reply {
  return {
    ...(error instanceof InvalidVariables ? {} : { data: null }),
    errors: errorsFor(faultsOf(error), logger),
    ...(status && { extensions: { transaction: { status, attempts: 0 } } }),
  }
}

/** The reply that an earlier copy of the request stored. */
export function replayed(stored: string): Reply {
  const reply = parseExact(stored) as Reply
  return {
    ...reply,
    extensions: { ...reply.extensions, http: { headers: { 'Idempotent-Replayed': 'true' } } },
  }
}
