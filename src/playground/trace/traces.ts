import {
  codeOf,
  type HeaderValues,
  type Params,
  post,
  problemOf,
  type Reply,
  type Status,
  statusOf,
} from '../client.ts'
import { Store } from '../store.ts'
import type { Trace } from './types.ts'

const KEPT = 20

export interface Traced extends Trace {
  number: number
  name: string
  status: Status | undefined
}

interface Options {
  signal: AbortSignal
  name?: string
  onTrace?(trace: Trace): void
}

/** Newest first. */
export const traces = new Store<Traced[]>([])

/** Sends a mutation, and moves its trace from the reply to the Trace panel. */
export async function postTraced(
  params: Params,
  headers: HeaderValues,
  { signal, name = params.operationName ?? 'mutation', onTrace }: Options,
): Promise<Reply> {
  const reply = await post(params, { 'lockgate-trace': '1', ...headers }, { signal })
  // A caller who may not have a trace is refused before anything runs, so it is safe to send the mutation again.
  if (codeOf(reply) === 'FORBIDDEN' && problemOf(reply)?.startsWith('Lockgate-Trace'))
    return post(params, headers, { signal })
  const { trace, ...extensions } = reply.extensions ?? {}
  if (!trace) return reply
  const number = (traces.get()[0]?.number ?? 0) + 1
  const traced = { ...trace, number, name, status: statusOf(reply) }
  traces.set([traced, ...traces.get()].slice(0, KEPT))
  onTrace?.(trace)
  return { ...reply, extensions }
}
